!> Newton's method on products with the Hessian: conjugate gradients, cut short, give each direction
!> (Dembo and Steihaug 1983). A variable that its scaled gradient step would take to a bound is
!> sent there, and the others take the Newton step (Bertsekas 1982).
module thalweg_truncated_newton
    use thalweg_descent, only: descend, descent_model, descent_outcome
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp
    use thalweg_nonlinear_program, only: hessian_product_problem
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: chosen, solver_options
    use thalweg_status, only: status_hessian_limit, status_stopped
    use thalweg_stopping, only: stopping_test
    use thalweg_vectors, only: dot, norm
    implicit none
    private
    public :: minimize_truncated_newton

    !> Its `hessians` counts the products.
    type, extends(descent_outcome), public :: truncated_newton_outcome
    end type truncated_newton_outcome

    type, extends(descent_model) :: product_model
        class(hessian_product_problem), pointer :: problem => null()
        type(truncated_newton_outcome), pointer :: outcome => null()
        !> The residual, the direction, its product, a copy of x, and 1 for a free variable.
        real(dp), allocatable :: r(:), p(:), q(:), x(:), free(:)
        !> The Hessian's diagonal as the products show it, and the inverse of the preconditioner.
        real(dp), allocatable :: diagonal(:), scale(:)
        !> The largest gradient so far, and the inverse of the curvature along the last step.
        real(dp) :: peak = 0, level = 0
        !> Whether any solve has been long enough to call for the preconditioner.
        logical :: is_slow = .false.
    contains
        procedure :: reset, propose, update
    end type product_model

contains

    subroutine minimize_truncated_newton(problem, start, options, outcome)
        class(hessian_product_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(solver_options), intent(in), target :: options
        type(truncated_newton_outcome), intent(out), target :: outcome
        integer, parameter :: default_iterations = 15000
        real(dp), allocatable, target :: last(:)
        type(objective_evaluator) :: eval
        type(product_model) :: model
        type(stopping_test) :: stopping
        integer :: n, stat

        call eval%open(problem, start, options, outcome)
        if (.not. outcome%running()) return
        n = size(start)
        allocate (model%r(n), model%p(n), model%q(n), model%x(n), model%free(n), last(n), &
            model%diagonal(n), model%scale(n), source=0.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        model%scale(:) = 1
        model%problem => problem
        model%outcome => outcome
        model%step => last
        call descend(eval, model, stopping, chosen(options%max_iterations, default_iterations), &
            outcome)
    end subroutine minimize_truncated_newton

    subroutine reset(self, eval, point)
        class(product_model), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        real(dp), parameter :: fraction = 0.3_dp

        self%level = fraction*max(1.0_dp, maxval(abs(point%x)))/ &
            max(maxval(abs(point%gradient)), sqrt(tiny(fraction)))
    end subroutine reset

    subroutine update(self, point, trial)
        class(product_model), intent(inout) :: self
        type(iterate), intent(in) :: point, trial
        real(dp) :: curvature

        self%step(:) = trial%x - point%x
        self%q(:) = trial%gradient - point%gradient
        curvature = dot(size(self%q), self%step, self%q)
        if (curvature > 0) self%level = curvature/dot(size(self%q), self%q, self%q)
    end subroutine update

    subroutine propose(self, eval, point, step)
        class(product_model), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(out), contiguous :: step(:)

        associate (lower => eval%bounds%lower, upper => eval%bounds%upper, x => point%x, &
            g => point%gradient)
            self%free(:) = merge(0, 1, (g >= 0 .and. x - self%level*g <= lower) .or. &
                (g <= 0 .and. x - self%level*g >= upper))
            call conjugate_gradients(self, eval, point, step)
            step = step - (1 - self%free)*self%level*g
            where ((x <= lower .and. step < 0) .or. (x >= upper .and. step > 0)) step = 0
            if (dot(size(x), g, step) < 0) return
            step = max(lower - x, min(upper - x, -self%level*g))
        end associate
    end subroutine propose

    !> Solve for the free variables, the more nearly the smaller the gradient has become. A
    !> direction without positive curvature is followed as far as a step of the usual length.
    subroutine conjugate_gradients(self, eval, point, step)
        type(product_model), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(out), contiguous :: step(:)
        integer, parameter :: few_products = 30
        real(dp) :: squares, before, wanted, curvature
        integer :: k, n

        n = size(step)
        step = 0
        self%r(:) = -self%free*point%gradient
        squares = dot(n, self%r, self%r)
        if (.not. squares > 0) return
        self%peak = max(self%peak, squares)
        wanted = min(0.01_dp, sqrt(squares/self%peak))
        if (self%is_slow) self%scale(:) = 1/self%diagonal
        self%p(:) = self%scale*self%r
        squares = dot(n, self%p, self%r)
        wanted = wanted*squares
        do k = 1, 2*min(n, 10000) + 10
            if (.not. eval%outcome%running()) return
            if (self%outcome%hessians >= eval%options%max_hessians) then
                call self%outcome%finish(status_hessian_limit)
                return
            end if
            self%outcome%hessians = self%outcome%hessians + 1
            self%x(:) = point%x
            call self%problem%hessian_product(self%x, self%p, self%q)
            if (self%problem%stop_requested) call self%outcome%finish(status_stopped)
            self%q(:) = self%free*self%q
            curvature = dot(n, self%p, self%q)
            if (.not. (curvature > 0 .and. curvature < huge(curvature))) then
                step = step + max(norm(n, step), self%level*norm(n, self%r))/norm(n, self%p)*self%p
                return
            end if
            call learn_diagonal(self, curvature)
            if (k > few_products) self%is_slow = .true.
            step = step + (squares/curvature)*self%p
            self%r(:) = self%r - (squares/curvature)*self%q
            before = squares
            squares = sum(self%scale*self%r**2)
            if (squares <= wanted) return
            self%p(:) = self%scale*self%r + (squares/before)*self%p
        end do
    end subroutine conjugate_gradients

    !> Keep the diagonal of the BFGS update by a direction and its product (Nash 1985).
    pure subroutine learn_diagonal(self, curvature)
        type(product_model), intent(inout) :: self
        real(dp), intent(in) :: curvature
        real(dp), parameter :: least_fraction = 1.0e-4_dp

        associate (b => self%diagonal, p => self%p, q => self%q)
            if (b(1) == 0) b = 1
            b = b*(curvature/sum(b*p**2))
            b = max(least_fraction*b, b + (q**2 - (b*p)**2)/curvature)
        end associate
    end subroutine learn_diagonal

end module thalweg_truncated_newton
