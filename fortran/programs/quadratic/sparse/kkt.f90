!> The quasi-definite system [P + diag(shift), A'; A, diag(shift)] of a sparse quadratic program.
module thalweg_interior_kkt
    use thalweg_interior_model, only: interior_model
    use thalweg_kinds, only: dp
    use thalweg_options, only: basic_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_ldl, only: decoupled, sparse_ldl
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private

    type, public :: kkt_system
        !> The upper triangle, without the shift.
        type(sparse_matrix) :: matrix
        type(sparse_ldl) :: factor
        !> The diagonal, the right-hand side, the solution, and the weights of the residuals.
        real(dp), allocatable :: shift(:), side(:), solution(:), weights(:)
        !> The largest weighted residual of the last refined solution.
        real(dp) :: error = 0
    contains
        procedure, non_overridable :: prepare, factorize, solve, is_convex
    end type kkt_system

contains

    subroutine prepare(self, model, outcome)
        class(kkt_system), intent(out) :: self
        type(interior_model), intent(in) :: model
        class(solver_outcome), intent(inout) :: outcome
        integer :: j, k, order, used, stat

        order = model%n + model%m
        allocate (self%shift(order), self%side(order), self%solution(order), self%weights(order), &
            stat=stat)
        if (stat == 0) call self%matrix%create(order, order, &
            (model%hessian%nonzeros() + model%n)/2 + model%normals%nonzeros(), stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        used = 0
        associate (a => self%matrix, p => model%hessian, normals => model%normals)
            do j = 1, model%n
                do k = p%start(j), p%start(j + 1) - 1
                    if (p%index(k) > j) cycle
                    used = used + 1
                    a%index(used) = p%index(k)
                    a%value(used) = p%value(k)
                end do
                a%start(j + 1) = used + 1
            end do
            k = normals%nonzeros()
            a%start(model%n + 1:) = normals%start + used
            a%index(used + 1:used + k) = normals%index(:k)
            a%value(used + 1:used + k) = normals%value(:k)
        end associate
        call self%factor%prepare(self%matrix, outcome)
    end subroutine prepare

    subroutine factorize(self, options, outcome)
        class(kkt_system), intent(inout) :: self
        class(basic_options), intent(in) :: options
        class(solver_outcome), intent(inout) :: outcome

        call self%factor%factorize(self%matrix%value, self%shift, options%observer)
        call options%poll(outcome)
    end subroutine factorize

    pure subroutine solve(self, refined)
        class(kkt_system), intent(inout) :: self
        logical, intent(in) :: refined

        self%solution(:) = self%side
        call self%factor%solve(self%solution)
        if (refined) call self%factor%refine(self%matrix, self%shift, self%side, self%weights, &
            self%solution, self%error)
    end subroutine solve

    !> Whether P is positive semidefinite, but for this fraction of its diagonal. A dominant
    !> diagonal shows that at once; otherwise the inertia of P alone does.
    logical function is_convex(self, model, allowance, options, outcome)
        class(kkt_system), intent(inout) :: self
        type(interior_model), intent(in) :: model
        real(dp), intent(in) :: allowance
        class(basic_options), intent(in) :: options
        class(solver_outcome), intent(inout) :: outcome
        real(dp) :: diagonal, total
        integer :: j, k

        is_convex = .true.
        do j = 1, model%n
            diagonal = 0
            total = 0
            do k = model%hessian%start(j), model%hessian%start(j + 1) - 1
                if (model%hessian%index(k) == j) diagonal = model%hessian%value(k)
                total = total + abs(model%hessian%value(k))
            end do
            is_convex = is_convex .and. total <= (2 + allowance)*diagonal
            self%shift(j) = merge(allowance*abs(diagonal), 1.0_dp, total > 0)
        end do
        if (is_convex) return
        self%shift(model%n + 1:) = -decoupled
        call self%factorize(options, outcome)
        is_convex = self%factor%positive == model%n .and. self%factor%zeros == 0
    end function is_convex

end module thalweg_interior_kkt
