!> Convex programs whose Hessian is singular or nearly so, by the proximal point method (Rockafellar
!> 1976). Each step adds (x - centre)'W(x - centre)/2 to the objective, for a small diagonal W, and
!> leaves that to the dual method, whose factors serve from step to step. The term vanishes as the
!> centre converges, so the answer is that of the true problem.
module thalweg_qp_proximal
    use thalweg_kinds, only: all_finite, dp
    use thalweg_qp_constraints, only: inactive
    use thalweg_qp_convexity, only: classify_curvature, indefinite, is_convex_on, &
        nearly_semidefinite
    use thalweg_qp_dual_method, only: dual_method
    use thalweg_qp_face_descent, only: face_descent
    use thalweg_qp_model, only: qp_model
    use thalweg_qp_optimality, only: fine, optimality_check, tolerance
    use thalweg_qp_scaling, only: find_units, typical_distance
    use thalweg_qp_types, only: qp_options, qp_outcome
    use thalweg_status, only: status_infeasible, status_iteration_limit, status_nonconvex, &
        status_numerical_failure, status_optimal, status_stopped, status_unbounded
    implicit none
    private
    public :: solve_by_proximal_steps, take_proximal_steps

    !> A step without curvature can go this many times the typical distance. Longer steps are
    !> fewer, but the dual method begins them farther off, and so less accurately.
    real(dp), parameter :: stride = 1.0e4_dp
    !> The least weight beside the Hessian's diagonal, which bounds the condition of their sum.
    real(dp), parameter :: least_relative_weight = 1.0e-8_dp
    !> The factor by which the weight changes, and the steps allowed before it falls.
    real(dp), parameter :: weight_factor = 100
    integer, parameter :: patience = 10
    !> The failures of the dual method, each answered by a greater weight, that end the run.
    integer, parameter :: max_failures = 6

    type, public :: proximal_state
        private
        real(dp), allocatable :: units(:), centre(:), linear(:)
        !> The part of W that makes the Hessian definite. The rest is weight/units**2.
        real(dp), allocatable :: least_shift(:)
        real(dp) :: weight, least_weight
        integer :: curvature, failures = 0
        logical :: feasible = .false.
        integer, allocatable :: guess(:)
        type(face_descent) :: face
    contains
        procedure, non_overridable :: recentre
    end type proximal_state

contains

    subroutine solve_by_proximal_steps(state, model, g, options, method, check, outcome)
        type(proximal_state), intent(inout) :: state
        type(qp_model), intent(inout) :: model
        real(dp), intent(in) :: g(model%hessian%n)
        type(qp_options), intent(in) :: options
        type(dual_method), intent(inout) :: method
        type(optimality_check), intent(inout) :: check
        type(qp_outcome), intent(inout) :: outcome

        call begin(state, model, g, options, method, outcome)
        if (.not. allocated(model%hessian%shift)) return
        call take_proximal_steps(state, model, g, options, method, check, outcome)
    end subroutine solve_by_proximal_steps

    !> Get ready to solve again, with the same matrices and weights, from the last centre.
    pure subroutine recentre(state, model, sides)
        class(proximal_state), intent(inout) :: state
        type(qp_model), intent(in) :: model
        integer, intent(in) :: sides(:)

        state%failures = 0
        state%feasible = .false.
        state%guess(:) = sides
        associate (n => model%hessian%n, limits => model%constraints)
            state%centre(:) = max(limits%lower(:n), min(limits%upper(:n), state%centre))
        end associate
    end subroutine recentre

    subroutine take_proximal_steps(state, model, g, options, method, check, outcome)
        type(proximal_state), intent(inout) :: state
        type(qp_model), intent(inout) :: model
        real(dp), intent(in) :: g(model%hessian%n)
        type(qp_options), intent(in) :: options
        type(dual_method), intent(inout) :: method
        type(optimality_check), intent(inout) :: check
        type(qp_outcome), intent(inout) :: outcome
        logical :: passed_before, unbounded
        integer :: step

        passed_before = .false.
        do step = 1, 200 + 2*size(state%guess)
            if (.not. outcome%running()) exit
            state%linear(:) = g - model%hessian%shift*state%centre
            call method%solve(model, state%linear, options%basic_options, state%guess)
            if (method%status == status_optimal) call method%balance(model, g)
            call method%extract(model%constraints, outcome%x, outcome%bound_multipliers, &
                outcome%row_multipliers)
            call check%measure(model, g, state%units, outcome)
            if (method%status /= status_optimal .or. check%primal_error > tolerance .or. &
                .not. all_finite(outcome%x)) then
                call recover(state, model, options, method, outcome)
                cycle
            end if
            if (check%passed() .and. (passed_before .or. check%dual_error <= fine)) exit
            passed_before = check%passed()
            state%feasible = .true.
            state%guess(:) = method%active%sides
            call state%face%descend(model, g, state%units, method%active, state%centre, method%x, &
                unbounded)
            state%centre(:) = method%x
            if (.not. all_finite(state%centre)) state%centre(:) = outcome%x
            if (unbounded .and. .not. check%passed()) call outcome%finish(status_unbounded)
            if (modulo(step, patience) == 0) call reweigh(state, 1/weight_factor, model, method)
            call options%poll(outcome)
        end do
        if (.not. all_finite(outcome%x)) outcome%x(:) = state%centre
        call check%measure(model, g, state%units, outcome)
        call conclude(state, model, method, check%passed(), outcome)
    end subroutine take_proximal_steps

    !> Test convexity, and choose the units, the first centre and the first weight.
    subroutine begin(state, model, g, options, method, outcome)
        type(proximal_state), intent(inout) :: state
        type(qp_model), intent(inout) :: model
        real(dp), intent(in) :: g(model%hessian%n)
        type(qp_options), intent(in) :: options
        type(dual_method), intent(inout) :: method
        type(qp_outcome), intent(inout) :: outcome
        real(dp) :: distance, curvature, slope
        integer :: j, n, stat

        n = model%hessian%n
        allocate (state%units(n), state%centre(n), state%linear(n), state%least_shift(n), &
            state%guess(n + model%constraints%rows), stat=stat)
        if (stat == 0) call state%face%prepare(n, model%constraints%rows, stat)
        if (stat == 0) allocate (model%hessian%shift(n), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        call find_units(model, g, state%units, state%centre, state%linear, state%least_shift)
        state%guess(:) = inactive
        if (allocated(options%sides)) state%guess(:) = options%sides
        state%centre(:) = 0
        if (allocated(options%start)) state%centre(:) = options%start
        state%centre(:) = &
            max(model%constraints%lower(:n), min(model%constraints%upper(:n), state%centre))
        outcome%x(:) = state%centre
        outcome%bound_multipliers(:) = 0
        outcome%row_multipliers(:) = 0

        call method%active%clear()
        call classify_curvature(model%hessian%matrix, method%active%triangle, state%curvature, &
            state%least_shift)
        if (state%curvature == indefinite) call outcome%finish(status_nonconvex)
        if (state%curvature == indefinite) return

        curvature = 0
        do j = 1, n
            curvature = max(curvature, model%hessian%matrix(j, j)*state%units(j)**2)
        end do
        slope = maxval(abs(g)*state%units)
        distance = typical_distance(model%constraints, state%units)
        state%least_weight = least_relative_weight*curvature
        state%weight = state%least_weight
        if (distance > 0) state%weight = max(state%weight, slope/(stride*distance))
        if (state%weight == 0) state%weight = merge(slope, 1.0_dp, slope > 0)
        state%least_weight = max(state%least_weight, state%weight/weight_factor**4)/weight_factor
        call reweigh(state, 1.0_dp, model, method)
        method%current = .false.
    end subroutine begin

    pure subroutine reweigh(state, factor, model, method)
        type(proximal_state), intent(inout) :: state
        real(dp), intent(in) :: factor
        type(qp_model), intent(inout) :: model
        type(dual_method), intent(inout) :: method
        real(dp) :: weight

        weight = max(factor*state%weight, state%least_weight)
        if (weight /= state%weight) method%current = .false.
        state%weight = weight
        model%hessian%shift(:) = state%least_shift + weight/state%units**2
    end subroutine reweigh

    !> After a step that failed: end the run if that is the status, or else raise the weight.
    subroutine recover(state, model, options, method, outcome)
        type(proximal_state), intent(inout) :: state
        type(qp_model), intent(inout) :: model
        type(qp_options), intent(in) :: options
        type(dual_method), intent(inout) :: method
        type(qp_outcome), intent(inout) :: outcome

        if (method%status == status_infeasible .and. .not. state%feasible) then
            call find_feasible_point(state, model, options, method, outcome)
            if (method%status == status_infeasible) call outcome%finish(status_infeasible)
        end if
        if (method%status == status_iteration_limit .or. method%status == status_stopped) then
            call outcome%finish(method%status)
        end if
        state%failures = state%failures + 1
        if (state%failures == max_failures) call outcome%finish(status_numerical_failure)
        state%least_weight = weight_factor*state%weight
        call reweigh(state, weight_factor, model, method)
    end subroutine recover

    !> Find the feasible point nearest the origin. With no objective to distort it, this decides
    !> reliably whether there is one.
    subroutine find_feasible_point(state, model, options, method, outcome)
        type(proximal_state), intent(inout) :: state
        type(qp_model), intent(inout) :: model
        type(qp_options), intent(in) :: options
        type(dual_method), intent(inout) :: method
        type(qp_outcome), intent(inout) :: outcome
        real(dp), allocatable :: hessian(:, :)
        integer :: stat

        call move_alloc(model%hessian%matrix, hessian)
        allocate (model%hessian%matrix(size(state%units), size(state%units)), source=0.0_dp, &
            stat=stat)
        call outcome%check_allocation(stat)
        if (stat == 0) then
            model%hessian%shift(:) = 1/state%units**2
            state%linear(:) = 0
            method%current = .false.
            call method%solve(model, state%linear, options%basic_options)
            call method%extract(model%constraints, outcome%x, outcome%bound_multipliers, &
                outcome%row_multipliers)
            outcome%bound_multipliers(:) = 0
            outcome%row_multipliers(:) = 0
            state%feasible = method%status == status_optimal
            if (state%feasible) state%centre(:) = outcome%x
        end if
        call move_alloc(hessian, model%hessian%matrix)
    end subroutine find_feasible_point

    !> With a Hessian that is slightly indefinite, a stationary point must be a minimum on its face.
    subroutine conclude(state, model, method, passed, outcome)
        type(proximal_state), intent(in) :: state
        type(qp_model), intent(in) :: model
        type(dual_method), intent(inout) :: method
        logical, intent(in) :: passed
        type(qp_outcome), intent(inout) :: outcome
        logical :: convex

        if (.not. outcome%running()) return
        if (state%curvature /= nearly_semidefinite) then
            call outcome%finish(merge(status_optimal, status_numerical_failure, passed))
            return
        end if
        convex = passed
        if (passed) call is_convex_on(method%active%basis(:, method%active%count + 1:), &
            model%hessian%shift, method%active%triangle, convex)
        if (.not. convex) call outcome%finish(status_nonconvex)
        call outcome%finish(status_optimal, "The optimality conditions hold. The Hessian is "// &
            "slightly indefinite, as if by rounding, so the minimum may be only local.")
    end subroutine conclude

end module thalweg_qp_proximal
