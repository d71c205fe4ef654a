!> The variances of a sparse fit's parameters, from the factor of J'J and without its inverse.
module thalweg_sparse_covariance
    use thalweg_kinds, only: dp, eps, infinity, not_a_number
    use thalweg_ldl_inverse, only: invert_diagonal
    use thalweg_normal_equations, only: normal_equations
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_ldl, only: decoupled
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_status, only: status_optimal
    implicit none
    private
    public :: estimate_variances

contains

    !> The diagonal of inv(J'J), for errors of unit size, and the whole of it if `matrix` is given.
    !> `rows` is an outcome's jacobian_rows. A `held` parameter has variance 0, and one that the
    !> data do not determine, infinity. `rank` counts the combinations that they do determine.
    !>
    !> J'J is inverted with two tiny shifts. A variance that the data determine does not depend on
    !> the shift, and each direction that they do not adds 1/shift to the trace.
    subroutine estimate_variances(rows, held, variances, rank, outcome, matrix)
        type(sparse_matrix), intent(in) :: rows
        logical, intent(in) :: held(rows%rows)
        real(dp), intent(out) :: variances(rows%rows)
        integer, intent(out) :: rank
        type(solver_outcome), intent(out) :: outcome
        real(dp), intent(out), optional :: matrix(rows%rows, rows%rows)
        real(dp), parameter :: wider = 16, unmoved = 0.9_dp
        type(normal_equations) :: normal
        real(dp), allocatable :: squares(:), first(:), second(:)
        real(dp) :: shift
        integer :: j, k, n, stat

        n = rows%rows
        variances = not_a_number
        rank = 0
        call rows%check("the Jacobian", .true., outcome)
        if (outcome%running()) call normal%prepare(rows, outcome)
        if (.not. outcome%running()) return
        allocate (squares(n), first(normal%factor%n), second(normal%factor%n), source=0.0_dp, &
            stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        do k = 1, rows%nonzeros()
            squares(rows%index(k)) = squares(rows%index(k)) + rows%value(k)**2
        end do
        where (held) squares = 0
        call normal%form(rows)

        shift = 64*eps
        do while (.not. factorize(shift) .and. shift < 1)
            shift = wider*shift
        end do
        if (present(matrix)) call invert(matrix)
        call invert_diagonal(normal%factor, first, stat)
        second(:) = first
        if (stat == 0 .and. shift*maxval(squares*first(:n)) > 1.0e-6_dp) then
            if (factorize(wider*shift)) call invert_diagonal(normal%factor, second, stat)
        end if
        call outcome%check_allocation(stat)
        if (stat /= 0) return

        rank = count(squares > 0) - nint(wider*shift*sum(squares*(first(:n) - &
            second(:n)))/(wider - 1))
        do j = 1, n
            variances(j) = first(j) + (first(j) - second(j))/(wider - 1)
            if (second(j) < unmoved*first(j) .or. squares(j) == 0) variances(j) = infinity
            if (held(j)) variances(j) = 0
            if (.not. present(matrix)) cycle
            if (variances(j) == infinity .or. held(j)) then
                matrix(j, :) = variances(j)
                matrix(:, j) = variances(j)
            end if
        end do
        call outcome%finish(status_optimal)
    contains
        logical function factorize(fraction)
            real(dp), intent(in) :: fraction

            normal%shift(:n) = merge(fraction*squares, decoupled, squares > 0)
            factorize = normal%factorize(null())
        end function factorize

        subroutine invert(inverse)
            real(dp), intent(out) :: inverse(n, n)

            inverse = 0
            do j = 1, n
                inverse(j, j) = 1
                call normal%solve(inverse(:, j))
            end do
        end subroutine invert
    end subroutine estimate_variances

end module thalweg_sparse_covariance
