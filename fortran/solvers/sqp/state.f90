!> What a run of the SQP method knows, and the scales that it finds for itself.
module thalweg_sqp_state
    use thalweg_bfgs, only: bfgs_factor
    use thalweg_constrained_evaluator, only: constrained_evaluator, constrained_point, swap_points
    use thalweg_constrained_source, only: constrained_source
    use thalweg_final_check, only: final_check
    use thalweg_kinds, only: dp, eps, golden, infinity, is_finite, not_a_number
    use thalweg_options, only: basic_options, chosen
    use thalweg_qp_solver, only: qp_solver
    use thalweg_sqp_types, only: sqp_options, sqp_outcome
    use thalweg_vectors, only: norm
    implicit none
    private

    !> The kinds of step: one that meets the linearized constraints; one that weighs their squared
    !> violations against the objective; and one that ignores the objective.
    integer, parameter, public :: regular = 1, elastic = 2, restoring = 3

    real(dp), parameter, public :: default_feasibility = 1.0e-8_dp, default_gradient = 1.0e-7_dp
    real(dp), parameter, public :: default_function = 1.0e-8_dp

    type, public :: sqp_state
        type(sqp_options), pointer :: options => null()
        type(sqp_outcome), pointer :: outcome => null()
        type(constrained_evaluator) :: eval
        type(constrained_source) :: source
        type(bfgs_factor) :: hessian
        type(qp_solver) :: qp
        type(final_check) :: check
        !> Lets the observer interrupt a long subproblem.
        type(basic_options) :: polling
        type(constrained_point) :: point, trial
        integer :: n = 0, m = 0, max_iterations = 0
        real(dp) :: gradient_tolerance = 0

        !> The size of each variable: the least that it is taken to have, the first and the present.
        real(dp), allocatable :: typical(:), first_scale(:), x_scale(:)
        !> For each constraint, its change over a step of those sizes, now and at its greatest; and
        !> the size of its terms, to which its rounding error is proportional.
        real(dp), allocatable :: row_slopes(:), row_scales(:), row_levels(:)
        !> The objective's greatest change, and the Lagrangian's latest curvature, over such a step.
        real(dp) :: objective_scale = 0, curvature = 0

        !> The subproblem's solution, and the gradient of the Lagrangian that it leaves.
        integer :: kind = regular
        real(dp), allocatable :: step(:), multipliers(:), bound_multipliers(:), residual(:)
        real(dp) :: optimality = not_a_number
        !> The merit function's weights on the violations, and on their halved squares.
        real(dp), allocatable :: penalties(:), penalty_parameter(:)
        !> A limit on the violation of the iterates, in the Euclidean norm.
        real(dp) :: violation_limit = infinity
        !> The fraction of the step that was taken.
        real(dp) :: step_fraction = 1
        !> The last step, in units of the sizes and at most 1.
        real(dp) :: last_length = 1
        !> By how much, for their slopes, a regular step may miss the linearized constraints:
        !> because of errors in their gradients, and because of their curvature.
        real(dp) :: relaxation = 0, spread = 0
        !> The fraction of the point's violations that a regular step leaves as they are: 0 or 1.
        real(dp) :: tolerated = 0

        !> Where the gradient and the multipliers in the outcome were formed.
        real(dp), allocatable :: recorded(:)
        real(dp), allocatable :: work(:), low(:), high(:), row_low(:), row_high(:)
    contains
        procedure, non_overridable :: prepare, measure, refresh, jump, advance
        procedure, non_overridable :: forget_curvature, gradient_scale, perturb, begin_check, &
            note_gradients
        procedure, non_overridable :: is_safe, relative, reach, combine
        procedure, non_overridable :: cancellation, dependent, room
    end type sqp_state

contains

    subroutine prepare(self, options, outcome)
        class(sqp_state), intent(inout) :: self
        type(sqp_options), intent(in), target :: options
        type(sqp_outcome), intent(inout), target :: outcome
        integer :: n, m, stat

        self%options => options
        self%outcome => outcome
        self%polling%observer => options%observer
        n = size(outcome%x)
        m = self%eval%m
        self%n = n
        self%m = m
        self%max_iterations = chosen(options%max_iterations, 1000 + 20*n)
        allocate (self%typical(n), self%x_scale(n), self%step(n), self%bound_multipliers(n), &
            self%residual(n), self%work(n), self%low(n), self%high(n), self%row_slopes(m), &
            self%row_scales(m), self%row_levels(m), self%multipliers(m), self%penalties(m), &
            self%penalty_parameter(m), self%row_low(m), self%row_high(m), self%first_scale(n), &
            source=0.0_dp, stat=stat)
        if (stat == 0) allocate (outcome%gradient(n), outcome%bound_multipliers(n), &
            outcome%multipliers(m), outcome%constraints(m), self%recorded(n), &
            source=not_a_number, stat=stat)
        if (stat == 0) call self%qp%prepare(n, m, stat)
        if (stat == 0) call self%hessian%prepare(n, stat)
        call outcome%check_allocation(stat)
        self%hessian%of_lagrangian = .true.
        call self%point%make_room(n, m, m, outcome)
        call self%trial%make_room(n, m, m, outcome)
        if (.not. outcome%running()) return
        self%point%x(:) = outcome%x
        call self%source%prepare(self%eval, outcome%x, options%difference_rule, &
            options%bound_overstep)

        associate (width => self%work)
            width = self%eval%bounds%upper - self%eval%bounds%lower
            self%typical(:) = merge(min(width, 1.0_dp), 1.0_dp, width > 0)
        end associate
        if (allocated(options%typical_x)) self%typical(:) = options%typical_x
        self%first_scale(:) = max(abs(outcome%x), self%typical)
        self%eval%tolerance(:) = chosen(options%feasibility_tolerance, default_feasibility)
    end subroutine prepare

    !> The tolerance on f is absolute, as it is in the test of the first-order conditions.
    subroutine begin_check(self)
        class(sqp_state), intent(inout) :: self

        if (.not. self%outcome%running()) return
        call self%check%begin(self%eval, self%point%x, self%point%value, self%point%gradient)
        self%check%f_fraction = max(self%check%f_fraction, &
            chosen(self%options%function_tolerance, default_function))
        self%check%f_relative = 0
    end subroutine begin_check

    !> Tell the final check of the gradients on each variable, and of what they leave unbalanced.
    subroutine note_gradients(self)
        class(sqp_state), intent(inout) :: self
        integer :: i

        if (.not. self%outcome%running()) return
        call self%check%history%note(self%residual, self%point%value)
        self%work(:) = abs(self%point%gradient)
        do i = 1, self%m
            if (self%multipliers(i) == 0 .or. .not. self%eval%feasible(self%point)) cycle
            self%work(:) = max(self%work, abs(self%multipliers(i)*self%point%normals(:, i)))
        end do
        call self%check%history%note(self%work)
        call self%check%history%explore(self%residual)
    end subroutine note_gradients

    !> Bring the scales up to date with the point and its derivatives.
    subroutine measure(self)
        class(sqp_state), intent(inout) :: self
        real(dp) :: slope, level, wanted
        integer :: i, j

        ! The first calls may have revealed single precision, and differences cost a digit.
        wanted = merge(1, 10, self%source%exact(self%eval))*default_gradient
        if (self%eval%problem%precision > eps) then
            wanted = max(wanted, self%eval%problem%precision**(2/3.0_dp))
        end if
        self%gradient_tolerance = &
            chosen(self%options%gradient_tolerance, max(wanted, self%options%gradient_precision))
        self%x_scale(:) = max(abs(self%point%x), self%typical)
        if (allocated(self%eval%scale)) self%x_scale(:) = self%eval%scale
        self%objective_scale = max(self%objective_scale, self%reach(self%point%gradient))
        do i = 1, self%m
            slope = 0
            level = abs(self%point%c(i))
            do j = 1, self%n
                slope = max(slope, abs(self%point%normals(j, i))*self%x_scale(j))
                level = level + abs(self%point%normals(j, i)*self%point%x(j))
            end do
            self%row_slopes(i) = slope
            self%row_levels(i) = level
            self%row_scales(i) = max(self%row_scales(i), slope, abs(self%point%violations(i)))
            wanted = chosen(self%options%feasibility_tolerance, default_feasibility)
            if (.not. self%eval%rules%classical_test) then
                wanted = wanted*min(1.0_dp, self%row_scales(i))
            end if
            self%eval%tolerance(i) = max(wanted, 2*self%eval%problem%precision*level)
        end do
    end subroutine measure

    !> Form the derivatives at the point anew. False, with the old ones kept, if that fails.
    logical function refresh(self)
        class(sqp_state), intent(inout) :: self

        call self%trial%copy_values(self%point)
        refresh = self%jump()
    end function refresh

    !> Go to the trial point, whose values are known, without learning from the move. False, with
    !> the point kept, if its derivatives cannot be had.
    logical function jump(self)
        class(sqp_state), intent(inout) :: self

        jump = self%source%evaluate(self%eval, self%trial)
        if (.not. jump) return
        call swap_points(self%point, self%trial)
        call self%measure()
    end function jump

    !> Move to the trial point, whose derivatives are known, and learn from the step.
    subroutine advance(self)
        class(sqp_state), intent(inout) :: self
        real(dp) :: length
        integer :: i

        associate (change => self%hessian%y, old => self%point, new => self%trial)
            self%step(:) = new%x - old%x
            change = 0
            if (self%kind /= restoring) change = new%gradient - old%gradient
            do i = 1, self%m
                if (self%multipliers(i) == 0) cycle
                change = change - self%multipliers(i)*(new%normals(:, i) - old%normals(:, i))
            end do
            length = self%relative(self%step)
            self%last_length = min(1.0_dp, length)
            if (length > 0 .and. self%kind /= restoring) self%curvature = self%reach(change)/length
            self%hessian%s(:) = self%step
            call self%hessian%update()
        end associate
        call swap_points(self%point, self%trial)
        self%outcome%iterations = self%outcome%iterations + 1
        call self%measure()
    end subroutine advance

    !> Start the Hessian afresh, so that a step along the gradient is about twice the size of x.
    subroutine forget_curvature(self)
        class(sqp_state), intent(inout) :: self
        call self%hessian%reset(self%gradient_scale()/2, self%x_scale)
    end subroutine forget_curvature

    !> The objective's change over a step of the variables' sizes: the scale of the subproblems.
    real(dp) function gradient_scale(self)
        class(sqp_state), intent(inout) :: self
        integer :: j

        do j = 1, self%n
            self%work(j) = self%point%gradient(j)*self%x_scale(j)
            if (self%eval%bounds%blocks(j, self%point%x(j), -self%work(j))) self%work(j) = 0
        end do
        gradient_scale = norm(self%n, self%work)
        if (gradient_scale == 0) gradient_scale = self%objective_scale
        if (.not. (gradient_scale > 0 .and. is_finite(gradient_scale))) gradient_scale = 1
        gradient_scale = max(1/self%options%max_objective_scaling, &
            min(self%options%max_objective_scaling, gradient_scale))
    end function gradient_scale

    !> Set the step to the k-th of a sequence with no symmetry, which leads away from the bounds.
    pure subroutine perturb(self, k, radius)
        class(sqp_state), intent(inout) :: self
        integer, intent(in) :: k
        real(dp), intent(in) :: radius
        real(dp), parameter :: least_fraction = 0.25_dp
        real(dp) :: fraction
        integer :: j

        do j = 1, self%n
            fraction = 2*modulo(k*sqrt(j + golden), 1.0_dp) - 1
            fraction = radius*(sign(least_fraction, fraction) + (1 - least_fraction)*fraction)
            if (self%eval%bounds%blocks(j, self%point%x(j), fraction)) fraction = -fraction
            self%step(j) = fraction*self%x_scale(j)
        end do
    end subroutine perturb

    !> Whether the objective may be evaluated at a point whose constraints are known.
    pure logical function is_safe(self, point)
        class(sqp_state), intent(in) :: self
        type(constrained_point), intent(in) :: point
        is_safe = sum(abs(point%violations)) <= self%options%safe_violation
    end function is_safe

    !> The largest element of a step, in units of the variables' sizes.
    pure real(dp) function relative(self, step)
        class(sqp_state), intent(in) :: self
        real(dp), intent(in), contiguous :: step(:)
        relative = maxval(abs(step)/self%x_scale)
    end function relative

    !> The largest element of a gradient, in the same units.
    pure real(dp) function reach(self, gradient)
        class(sqp_state), intent(in) :: self
        real(dp), intent(in), contiguous :: gradient(:)
        reach = maxval(abs(gradient)*self%x_scale)
    end function reach

    !> How many times the constraints' gradients exceed those that they balance. It is large when
    !> their gradients are nearly dependent.
    pure real(dp) function cancellation(self)
        class(sqp_state), intent(in) :: self
        real(dp) :: balanced

        cancellation = 0
        balanced = max(self%reach(self%point%gradient), self%reach(self%residual))
        if (self%m > 0 .and. balanced > 0) then
            cancellation = maxval(abs(self%multipliers)*self%row_slopes)/balanced
        end if
    end function cancellation

    !> Whether that cancellation costs more than half of the digits of the gradients.
    pure logical function dependent(self)
        class(sqp_state), intent(in) :: self
        ! This much is common where the variables are poorly scaled.
        real(dp), parameter :: harmless = 1.0e3_dp

        dependent = self%cancellation() > harmless
        if (dependent) dependent = self%cancellation()**2*self%source%accuracy(self%eval) > 1
    end function dependent

    !> By how much a regular step may miss the linearization of constraint i.
    pure real(dp) function room(self, i)
        class(sqp_state), intent(in) :: self
        integer, intent(in) :: i

        room = 0
        if (self%relaxation == 0) return
        room = (self%relaxation + self%spread)*self%row_slopes(i) + &
            self%eval%problem%precision*self%row_levels(i)
    end function room

    !> Form the gradient of the Lagrangian from the multipliers.
    pure subroutine combine(self)
        class(sqp_state), intent(inout) :: self
        integer :: i

        self%residual(:) = -self%bound_multipliers
        if (self%kind /= restoring) self%residual(:) = self%residual + self%point%gradient
        do i = 1, self%m
            if (self%multipliers(i) == 0) cycle
            self%residual(:) = self%residual - self%multipliers(i)*self%point%normals(:, i)
        end do
    end subroutine combine

end module thalweg_sqp_state
