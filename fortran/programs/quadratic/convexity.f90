!> How far a Hessian is from positive definite, found by trying Cholesky factorizations.
module thalweg_qp_convexity
    use thalweg_blas, only: dsyrk
    use thalweg_cholesky, only: factor_cholesky
    use thalweg_kinds, only: dp, eps
    implicit none
    private
    public :: definite_shift, classify_curvature, is_convex_on

    !> The verdicts of classify_curvature.
    integer, parameter, public :: semidefinite = 0, nearly_semidefinite = 1, indefinite = 2

    !> Negative curvature below this, relative to the diagonal, is rounding in double precision.
    real(dp), parameter :: rounding_curvature = 1.0e-11_dp
    !> The relative error of data that were kept to six digits, or in single precision.
    real(dp), parameter :: coarse_precision = 5.0e-6_dp

contains

    !> Zero if H is safely positive definite, and otherwise the least power of two whose addition
    !> to the diagonal makes it so. `slope` gives the scale when H is zero.
    pure subroutine definite_shift(h, slope, work, shift)
        real(dp), intent(in), contiguous :: h(:, :)
        real(dp), intent(in) :: slope
        real(dp), intent(out), contiguous :: work(:, :)
        real(dp), intent(out) :: shift
        ! The least shift, in bits below the smallest diagonal element that is positive.
        integer, parameter :: least_bits = 42
        real(dp) :: largest, smallest, margin
        integer :: j, n, fails, passes, trial
        logical :: definite

        n = size(h, 1)
        margin = 16*(n + 16)*eps
        shift = 0
        call try_diagonal(h, -margin, shift, work, definite)
        if (definite) return
        largest = maxval(abs(h))
        if (largest == 0) largest = merge(slope, 1.0_dp, slope > 0)
        smallest = largest
        do j = 1, n
            if (h(j, j) > 0) smallest = min(smallest, h(j, j))
        end do
        fails = max(exponent(smallest) - least_bits, minexponent(shift)) - 1
        passes = exponent(largest) + exponent(real(n, dp)) + 1
        trial = fails + 1
        do while (passes > fails + 1)
            call try_diagonal(h, -margin, scale(1.0_dp, trial), work, definite)
            if (definite) passes = trial
            if (.not. definite) fails = trial
            trial = fails + (passes - fails)/2
        end do
        shift = scale(1.0_dp, passes)
    end subroutine definite_shift

    !> Whether H is semidefinite; or would be but for errors of six-digit data; or is indefinite.
    !> Unless it is indefinite, `shift` is a diagonal whose addition makes it definite.
    pure subroutine classify_curvature(h, work, status, shift)
        real(dp), intent(in), contiguous :: h(:, :)
        real(dp), intent(out), contiguous :: work(:, :), shift(:)
        integer, intent(out) :: status
        real(dp) :: relative, absolute, most
        integer :: j
        logical :: definite

        status = semidefinite
        relative = rounding_curvature
        absolute = tiny(absolute)
        call try_diagonal(h, relative, absolute, work, definite)
        if (.not. definite) then
            ! An element that should be zero may hold the rounding of much larger ones.
            absolute = max(absolute, 16*size(shift)*eps*maxval(abs(h)))
            call try_diagonal(h, relative, absolute, work, definite)
        end if
        if (.not. definite) then
            do j = 1, size(shift)
                shift(j) = 1/sqrt(abs(h(j, j)) + absolute)
            end do
            ! The norm of H with a unit diagonal, in which no element could exceed one.
            most = 0
            do j = 1, size(shift)
                most = max(most, sum(min(1.0_dp, abs(h(:, j))*shift*shift(j))))
            end do
            most = coarse_precision*most
            call try_diagonal(h, most, absolute, work, definite)
            status = merge(nearly_semidefinite, indefinite, definite)
            if (status == indefinite) return
            do while (relative < most)
                relative = min(16*relative, most)
                call try_diagonal(h, relative, absolute, work, definite)
                if (definite) exit
            end do
        end if
        do j = 1, size(shift)
            shift(j) = 2*(relative*abs(h(j, j)) + absolute)
        end do
    end subroutine classify_curvature

    !> Whether H is semidefinite on the span of Z, given that Z'(H + diag(shift))Z = I, so that
    !> Z'HZ = I - Z'diag(shift)Z. Z is destroyed.
    pure subroutine is_convex_on(z, shift, work, convex)
        real(dp), intent(inout), contiguous :: z(:, :)
        real(dp), intent(in) :: shift(:)
        real(dp), intent(out) :: work(size(z, 2), size(z, 2))
        logical, intent(out) :: convex
        real(dp), parameter :: margin = rounding_curvature/coarse_precision
        integer :: j, columns, failed

        columns = size(z, 2)
        convex = .true.
        if (columns == 0) return
        work = 0
        do j = 1, columns
            z(:, j) = z(:, j)*sqrt(shift)
            work(j, j) = 1 + margin
        end do
        call dsyrk("L", "T", columns, size(z, 1), -1.0_dp, z, size(z, 1), 1.0_dp, work, columns)
        call factor_cholesky(columns, work, failed)
        convex = failed == 0
    end subroutine is_convex_on

    !> Whether H is positive definite once its diagonal grows by a relative and an absolute amount.
    pure subroutine try_diagonal(h, relative, absolute, work, definite)
        real(dp), intent(in), contiguous :: h(:, :)
        real(dp), intent(in) :: relative, absolute
        real(dp), intent(out), contiguous :: work(:, :)
        logical, intent(out) :: definite
        integer :: j, failed

        work = h
        do j = 1, size(h, 1)
            work(j, j) = h(j, j) + relative*abs(h(j, j)) + absolute
        end do
        call factor_cholesky(size(h, 1), work, failed)
        definite = failed == 0
    end subroutine try_diagonal

end module thalweg_qp_convexity
