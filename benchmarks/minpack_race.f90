!> Repeated fits by DUNLSF, DUNLSJ, lmdif and lmder, called from Fortran, for bench_minpack.py.
module minpack_race
    use, intrinsic :: iso_c_binding, only: c_double, c_f_procpointer, c_funptr, c_int, c_null_ptr, &
        c_ptr
    implicit none
    private
    public :: fit

    integer, parameter :: ample = 100000

    abstract interface
        integer(c_int) function compiled(n, x, m, out, data) bind(c)
            import :: c_double, c_int, c_ptr
            implicit none
            integer(c_int), value :: n, m
            real(c_double), intent(in) :: x(n)
            real(c_double), intent(out) :: out(m)
            type(c_ptr), value :: data
        end function compiled
    end interface

    procedure(compiled), pointer :: residuals, jacobian

contains

    !> Fit `repeats` times: by our routines or by MINPACK's. A tolerance of 0 is our defaults.
    subroutine fit(f, j, ours, exact, m, n, start, tolerance, repeats, x) bind(c)
        type(c_funptr), value :: f, j
        integer(c_int), value :: ours, exact, m, n, repeats
        real(c_double), intent(in) :: start(n)
        real(c_double), value :: tolerance
        real(c_double), intent(out) :: x(n)
        external :: du4lsf, dunlsf, dunlsj, erset, lmder, lmdif
        real(c_double) :: r(m), jac(m, n), ones(m), rparam(7), work(m, 6)
        integer :: iparam(6), pivots(n), k, info, calls, jacobians

        call c_f_procpointer(f, residuals)
        call c_f_procpointer(j, jacobian)
        call erset(0, 0, 0)
        ones = 1
        do k = 1, repeats
            x = start
            if (ours == 1) then
                call du4lsf(iparam, rparam)
                iparam(3:5) = ample
                if (tolerance > 0) rparam(2:3) = tolerance
                if (tolerance > 0) rparam(4) = tolerance**2
            end if
            if (ours == 1 .and. exact == 1) then
                call dunlsj(values, slopes, m, n, start, ones, ones, iparam, rparam, x, r, jac, m)
            else if (ours == 1) then
                call dunlsf(values, m, n, start, ones, ones, iparam, rparam, x, r, jac, m)
            else if (exact == 1) then
                call lmder(either, m, n, x, r, jac, m, tolerance, tolerance, 0.0_c_double, ample, &
                    work(:, 1), 1, 100.0_c_double, 0, info, calls, jacobians, pivots, work(:, 2), &
                    work(:, 3), work(:, 4), work(:, 5), work(:, 6))
            else
                call lmdif(flagged_values, m, n, x, r, tolerance, tolerance, 0.0_c_double, ample, &
                    0.0_c_double, work(:, 1), 1, 100.0_c_double, 0, info, calls, jac, m, pivots, &
                    work(:, 2), work(:, 3), work(:, 4), work(:, 5), work(:, 6))
            end if
        end do
    end subroutine fit

    subroutine values(m, n, x, r)
        integer, intent(in) :: m, n
        real(c_double), intent(in) :: x(n)
        real(c_double), intent(out) :: r(m)
        if (residuals(n, x, m, r, c_null_ptr) /= 0) error stop "the residuals failed"
    end subroutine values

    subroutine slopes(m, n, x, jac, leading)
        integer, intent(in) :: m, n, leading
        real(c_double), intent(in) :: x(n)
        real(c_double), intent(out) :: jac(leading*n)
        if (jacobian(n, x, m*n, jac, c_null_ptr) /= 0) error stop "the Jacobian failed"
    end subroutine slopes

    subroutine flagged_values(m, n, x, r, flag)
        integer, intent(in) :: m, n, flag
        real(c_double), intent(in) :: x(n)
        real(c_double), intent(out) :: r(m)
        call values(m, n, x, r)
    end subroutine flagged_values

    subroutine either(m, n, x, r, jac, leading, flag)
        integer, intent(in) :: m, n, leading, flag
        real(c_double), intent(in) :: x(n)
        real(c_double), intent(inout) :: r(m), jac(leading*n)

        if (flag == 1) call values(m, n, x, r)
        if (flag == 2) call slopes(m, n, x, jac, leading)
    end subroutine either

end module minpack_race
