!> The Hessian of a quadratic program, given whole or by its Cholesky factor.
module thalweg_qp_hessian
    use thalweg_cholesky, only: factor_cholesky, least_blocked_order
    use thalweg_kinds, only: dp
    use thalweg_lapack, only: dtrtri
    use thalweg_qp_products, only: dot_columns
    use thalweg_triangular, only: multiply_lower, multiply_lower_transposed
    implicit none
    private

    type, public :: qp_hessian
        integer :: n = 0
        !> The whole of H; or, if `factored`, L in the lower triangle, where H = L L'.
        real(dp), allocatable :: matrix(:, :)
        logical :: factored = .false.
        !> A diagonal that the dual method adds to H, if it is allocated. H must be whole.
        real(dp), allocatable :: shift(:)
    contains
        procedure, non_overridable :: prepare, multiply, factorize, invert_factor
    end type qp_hessian

contains

    pure subroutine prepare(self, n, stat)
        class(qp_hessian), intent(inout) :: self
        integer, intent(in) :: n
        integer, intent(out) :: stat

        self%n = n
        allocate (self%matrix(n, n), stat=stat)
    end subroutine prepare

    !> y = H x, without the shift.
    pure subroutine multiply(self, x, y)
        class(qp_hessian), intent(in) :: self
        real(dp), intent(in) :: x(self%n)
        real(dp), intent(out) :: y(self%n)

        if (self%factored) then
            y = x
            call multiply_lower_transposed(self%n, self%matrix, y)
            call multiply_lower(self%n, self%matrix, y)
        else
            call dot_columns(self%n, self%n, self%matrix, x, y)
        end if
    end subroutine multiply

    !> The lower Cholesky factor of H and its shift, if they are positive definite.
    pure subroutine factorize(self, l, definite)
        class(qp_hessian), intent(in) :: self
        real(dp), intent(out) :: l(self%n, self%n)
        logical, intent(out) :: definite
        integer :: j, failed

        l = self%matrix
        definite = .true.
        do j = 1, self%n
            if (allocated(self%shift)) l(j, j) = l(j, j) + self%shift(j)
            definite = definite .and. l(j, j) /= 0
        end do
        if (self%factored .or. .not. definite) return
        call factor_cholesky(self%n, l, failed)
        definite = failed == 0
    end subroutine factorize

    !> The upper triangular J = inverse(L'), for which J'HJ = I. L is destroyed.
    pure subroutine invert_factor(self, l, basis)
        class(qp_hessian), intent(in) :: self
        real(dp), intent(inout) :: l(self%n, self%n)
        real(dp), intent(out) :: basis(self%n, self%n)
        integer :: i, j, k, n, info

        n = self%n
        basis = 0
        if (n >= least_blocked_order) then
            call dtrtri("L", "N", n, l, n, info)
            do j = 1, n
                basis(:j, j) = l(j, :j)
            end do
            return
        end if
        do j = 1, n
            do k = 1, j - 4, 4
                !GCC$ ivdep
                do i = 1, k + 3
                    basis(i, j) = basis(i, j) - &
                        ((l(j, k)*basis(i, k) + l(j, k + 1)*basis(i, k + 1)) + &
                        (l(j, k + 2)*basis(i, k + 2) + l(j, k + 3)*basis(i, k + 3)))
                end do
            end do
            do k = j - modulo(j - 1, 4), j - 1
                !GCC$ ivdep
                do i = 1, k
                    basis(i, j) = basis(i, j) - l(j, k)*basis(i, k)
                end do
            end do
            basis(j, j) = 1/l(j, j)
            basis(:j - 1, j) = basis(:j - 1, j)*(1/l(j, j))
        end do
    end subroutine invert_factor

end module thalweg_qp_hessian
