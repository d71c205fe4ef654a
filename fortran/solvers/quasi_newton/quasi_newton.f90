!> Quasi-Newton minimization within bounds: the BFGS update of a Cholesky factor (Dennis and
!> Schnabel 1983, chapter 9), ordered so that its leading block belongs to the free variables.
module thalweg_quasi_newton
    use thalweg_bfgs, only: bfgs_factor
    use thalweg_cholesky, only: exchange_neighbours
    use thalweg_descent, only: descend, descent_model, descent_outcome
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp, is_finite
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: chosen, solver_options
    use thalweg_problems, only: objective_problem
    use thalweg_stopping, only: stopping_test
    use thalweg_triangular, only: solve_lower, solve_lower_transposed, square_lower
    use thalweg_vectors, only: dot, norm
    implicit none
    private
    public :: minimize_quasi_newton

    type, extends(solver_options), public :: quasi_newton_options
        !> Start from the Hessian max(|f|, typical_f)/typical_x**2, rather than from a multiple of
        !> the scaled identity that the first step determines.
        logical :: hessian_from_value = .false.
        !> Or start from the Hessian that has this lower Cholesky factor.
        real(dp), allocatable :: first_factor(:, :)
    end type quasi_newton_options

    type, extends(descent_outcome), public :: quasi_newton_outcome
        !> The lower Cholesky factor of the approximate Hessian.
        real(dp), allocatable :: factor(:, :)
    contains
        procedure :: hessian, inverse_hessian
    end type quasi_newton_outcome

    type, extends(descent_model) :: bfgs_model
        !> Row k of the factor belongs to variable order(k). The first `free` of them may move.
        type(bfgs_factor) :: hessian
        integer, allocatable :: order(:)
        integer :: free = 0
        logical :: from_value = .false.
        real(dp), pointer :: first_factor(:, :) => null()
        real(dp), allocatable :: u(:), v(:)
    contains
        procedure :: reset, propose, update
    end type bfgs_model

contains

    subroutine minimize_quasi_newton(problem, start, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(quasi_newton_options), intent(in), target :: options
        type(quasi_newton_outcome), intent(out), target :: outcome
        real(dp), allocatable, target :: step(:)
        type(objective_evaluator) :: eval
        type(bfgs_model) :: model
        type(stopping_test) :: stopping
        integer :: n, stat

        if (allocated(options%first_factor)) then
            if (any(shape(options%first_factor) /= size(start))) then
                call outcome%refuse("first_factor must have n rows and n columns.")
            end if
            model%first_factor => options%first_factor
        end if
        call eval%open(problem, start, options, outcome)
        if (.not. outcome%running()) return
        n = size(start)
        allocate (model%order(n), model%u(n), model%v(n), step(n), stat=stat)
        if (stat == 0) call model%hessian%prepare(n, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        model%step => step
        model%from_value = options%hessian_from_value

        call descend(eval, model, stopping, chosen(options%max_iterations, 2000 + 200*n), outcome)

        if (.not. allocated(outcome%gradient)) return
        call restore_order(model)
        call move_alloc(model%hessian%l, outcome%factor)
    end subroutine minimize_quasi_newton

    !> The approximate Hessian. Like its inverse, it is empty if there is no memory for it.
    pure function hessian(self)
        class(quasi_newton_outcome), intent(in) :: self
        real(dp), allocatable :: hessian(:, :)
        call square_copy(self%factor, .false., hessian)
    end function hessian

    pure function inverse_hessian(self)
        class(quasi_newton_outcome), intent(in) :: self
        real(dp), allocatable :: inverse_hessian(:, :)
        call square_copy(self%factor, .true., inverse_hessian)
    end function inverse_hessian

    pure subroutine square_copy(factor, inverse, square)
        real(dp), intent(in) :: factor(:, :)
        logical, intent(in) :: inverse
        real(dp), allocatable, intent(out) :: square(:, :)
        integer :: stat

        allocate (square, source=factor, stat=stat)
        if (stat /= 0) allocate (square(0, 0))
        call square_lower(square, inverse)
    end subroutine square_copy

    !> A diagonal Hessian: the curvature measured, or one whose first step changes no variable by
    !> much more than its own size.
    subroutine reset(self, eval, point)
        class(bfgs_model), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        real(dp) :: curvature
        integer :: j

        associate (x_scale => self%u, options => eval%options)
            x_scale = merge(1.0_dp, max(abs(point%x), 1.0_dp), eval%rules%unit_scales)
            if (allocated(options%typical_x)) x_scale = options%typical_x
            if (allocated(eval%scale)) x_scale = eval%scale
            do j = 1, size(x_scale)
                self%v(j) = point%gradient(j)*x_scale(j)
                if (eval%bounds%blocks(j, point%x(j), -point%gradient(j))) self%v(j) = 0
            end do
            curvature = norm(size(x_scale), self%v)
            if (.not. allocated(eval%scale)) then
                curvature = curvature/max(1.0_dp, maxval(abs(point%x)/x_scale))
            end if
            if (self%from_value) curvature = max(abs(point%value), options%typical_f)
            if (.not. (curvature > 0 .and. is_finite(curvature))) curvature = 1
            self%hessian%l(:, :) = 0
            do j = 1, size(x_scale)
                self%hessian%l(j, j) = sqrt(curvature)/x_scale(j)
                self%order(j) = j
                if (.not. allocated(self%axis_curvature)) cycle
                if (.not. self%axis_curvature(j) > 0) cycle
                self%hessian%l(j, j) = sqrt(self%axis_curvature(j))
            end do
        end associate
        self%free = size(self%order)
        self%hessian%unscaled = .not. self%from_value
        self%from_value = .false.
        if (.not. associated(self%first_factor)) return
        do j = 1, size(self%order)
            self%hessian%l(j:, j) = self%first_factor(j:, j)
        end do
        self%hessian%unscaled = .false.
        self%first_factor => null()
    end subroutine reset

    !> The Newton step in the variables that neither the gradient nor that step holds on a bound.
    subroutine propose(self, eval, point, step)
        class(bfgs_model), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(out), contiguous :: step(:)
        integer :: k, j, before

        if (eval%bounds%bounded) then
            do k = self%free + 1, size(step)
                j = self%order(k)
                if (eval%bounds%blocks(j, point%x(j), -point%gradient(j))) cycle
                self%free = self%free + 1
                call move(self, k, self%free)
            end do
            step = -point%gradient
            call hold_blocked(self, eval, point%x, step)
        end if
        do
            do k = 1, self%free
                self%u(k) = -point%gradient(self%order(k))
            end do
            call solve_lower(self%free, self%hessian%l, self%u)
            call solve_lower_transposed(self%free, self%hessian%l, self%u)
            step = 0
            do k = 1, self%free
                step(self%order(k)) = self%u(k)
            end do
            before = self%free
            if (eval%bounds%bounded) call hold_blocked(self, eval, point%x, step)
            if (self%free == before) exit
        end do
    end subroutine propose

    !> Take out of the free set each variable that a bound keeps from following the direction.
    subroutine hold_blocked(self, eval, x, direction)
        type(bfgs_model), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        real(dp), intent(in), contiguous :: x(:), direction(:)
        integer :: k, j

        do k = self%free, 1, -1
            j = self%order(k)
            if (.not. eval%bounds%blocks(j, x(j), direction(j))) cycle
            call move(self, k, self%free)
            self%free = self%free - 1
        end do
    end subroutine hold_blocked

    subroutine update(self, point, trial)
        class(bfgs_model), intent(inout) :: self
        type(iterate), intent(in) :: point, trial
        integer :: j, k

        associate (s => self%hessian%s, y => self%hessian%y)
            do k = 1, size(s)
                j = self%order(k)
                s(k) = trial%x(j) - point%x(j)
                y(k) = trial%gradient(j) - point%gradient(j)
                self%step(j) = s(k)
            end do
            ! A step that a bound cut short is no evidence against the model's curvature.
            if (self%search%landed .and. .not. dot(size(s), s, y) > 0) return
        end associate
        call self%hessian%update()
    end subroutine update

    !> Move the variable in one place of the order to another, shifting those between.
    subroutine move(self, from, to)
        type(bfgs_model), intent(inout) :: self
        integer, intent(in) :: from, to
        integer :: k, first, held

        do k = 1, abs(to - from)
            first = merge(from + k - 1, from - k, to > from)
            call exchange_neighbours(self%hessian%l, first)
            held = self%order(first)
            self%order(first) = self%order(first + 1)
            self%order(first + 1) = held
        end do
    end subroutine move

    !> Put the variables back in their own order, with a positive diagonal.
    subroutine restore_order(self)
        type(bfgs_model), intent(inout) :: self
        integer :: j

        do j = 1, size(self%order)
            call move(self, findloc(self%order, j, dim=1), j)
            if (self%hessian%l(j, j) < 0) self%hessian%l(j:, j) = -self%hessian%l(j:, j)
        end do
    end subroutine restore_order

end module thalweg_quasi_newton
