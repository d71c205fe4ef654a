!> A root of one equation: within a bracket by Brent's (1973, chapter 4) method, or from a guess by
!> the steps of Newton, Halley or Muller (1956) until they find a bracket or converge without one.
module thalweg_root_scalar
    use thalweg_kinds, only: dp, eps, infinity, is_finite, is_nan, not_a_number, single_eps
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: chosen
    use thalweg_problems, only: objective_problem
    use thalweg_root_types, only: scalar_root_options, scalar_root_outcome
    use thalweg_status, only: status_iteration_limit, status_no_progress, status_not_finite, &
        status_step_converged, status_unbounded, status_value_converged
    use thalweg_text, only: text
    implicit none
    private
    public :: find_bracketed_root, find_root_from_guess

    type :: sample
        real(dp) :: x = not_a_number, f = not_a_number
    end type sample

    type :: root_search
        type(objective_evaluator) :: eval
        type(scalar_root_options), pointer :: options => null()
        !> The point to return.
        type(sample) :: best
    end type root_search

    !> Enough to bisect the whole range of the reals.
    integer, parameter :: usual_iterations = 2200
    character(len=*), parameter :: located = "The distance to the root is within the tolerance."

contains

    !> The function must differ in sign at a and b, where it may be infinite. A jump across zero
    !> counts as a root, but a pole does not.
    subroutine find_bracketed_root(problem, a, b, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: a, b
        type(scalar_root_options), intent(in), target :: options
        type(scalar_root_outcome), intent(out), target :: outcome
        type(root_search) :: search
        type(sample) :: first, second

        if (.not. all(is_finite([a, b]))) call outcome%refuse("The bracket is not finite.")
        call search%eval%open(problem, [a], options, outcome)
        if (.not. outcome%running()) return
        search%options => options
        call evaluate(search, a, first)
        call evaluate(search, b, second)
        if (is_nan(first%f) .or. is_nan(second%f)) then
            call outcome%finish(status_not_finite, "The function is NaN at an end of the bracket.")
        else if ((first%f > 0) .eqv. (second%f > 0)) then
            call outcome%refuse("The function must have different signs at the ends of the "// &
                "bracket, but is "//trim(text(first%f))//" and "//trim(text(second%f))//".")
        end if
        outcome%other_end = merge(b, a, search%best%x == first%x)
        if (outcome%running()) call narrow(search, first, second, outcome)
        call finalize(search, outcome)
    end subroutine find_bracketed_root

    !> The first and second derivatives are used if the problem has them.
    subroutine find_root_from_guess(problem, guess, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: guess
        type(scalar_root_options), intent(in), target :: options
        type(scalar_root_outcome), intent(out), target :: outcome
        type(root_search) :: search
        type(sample) :: latest, last, oldest, next
        real(dp) :: step, negligible
        !> A function that falls this far while the steps stay long would only underflow to zero.
        real(dp), parameter :: fading = 1.0e-200_dp

        call search%eval%open(problem, [guess], options, outcome)
        if (.not. outcome%running()) return
        search%options => options
        call evaluate(search, guess, latest)
        call search%eval%check_start(is_finite(latest%f), "The function")
        ! Without a change of sign, only a vanishing value tells a root from a near miss.
        negligible = sqrt(problem%precision)*min(1.0_dp, abs(latest%f))
        do while (outcome%running())
            if (.not. may_iterate(search)) exit
            call propose(search, latest, last, oldest, step)
            call advance(search, latest, step, next)
            if (.not. outcome%running()) exit
            if ((next%f > 0) .neqv. (latest%f > 0)) then
                call narrow(search, latest, next, outcome)
            else if (abs(next%x - latest%x) <= tolerance(search, next%x) .and. &
                abs(next%f) <= min(abs(latest%f)/2, negligible)) then
                search%best = next
                call outcome%finish(status_step_converged, located)
            else if (abs(next%f) < fading*negligible) then
                call outcome%finish(status_no_progress, "The function fades away, with no root.")
            end if
            oldest = last
            last = latest
            latest = next
        end do
        call finalize(search, outcome)
    end subroutine find_root_from_guess

    subroutine propose(search, latest, last, oldest, step)
        type(root_search), intent(inout) :: search
        type(sample), intent(in) :: latest, last, oldest
        real(dp), intent(out) :: step
        !> Without a slope, the second point is relatively this far from the first.
        real(dp), parameter :: probe = 1.0e-3_dp
        real(dp) :: slope(1), curvature(1, 1), newton, bend

        slope = (latest%f - last%f)/(latest%x - last%x)
        curvature = 0
        associate (eval => search%eval, problem => search%eval%problem)
            if (problem%has_gradient) then
                if (eval%begin_gradient()) call eval%supplied_gradient([latest%x], slope)
                if (problem%has_hessian) then
                    if (eval%begin_hessian()) call eval%supplied_hessian([latest%x], curvature)
                end if
            else if (.not. is_nan(oldest%f) .and. oldest%x /= latest%x) then
                curvature = 2*(slope(1) - (last%f - oldest%f)/(last%x - oldest%x))/ &
                    (latest%x - oldest%x)
                slope = slope + curvature(1, 1)*(latest%x - last%x)/2
            end if
            newton = -latest%f/slope(1)
            bend = -newton*curvature(1, 1)/slope(1)
            if (problem%has_gradient) then
                step = newton/merge(1 - bend/2, 1.0_dp, abs(bend) < 1.5_dp)
            else
                ! The parabola's nearer root. If it has none, a step of that length at least.
                step = 2*newton/(1 + sqrt(max(0.0_dp, 1 - 2*bend)))
            end if
        end associate
        if (is_finite(step)) return
        step = 4*(latest%x - last%x)
        if (is_finite(step)) return
        step = search%options%first_step
        if (step == 0) step = probe*merge(latest%x, 1.0_dp, latest%x /= 0)
    end subroutine propose

    !> Take the step, shortened while the function fails or grows wildly without changing its sign.
    subroutine advance(search, latest, step, next)
        type(root_search), intent(inout) :: search
        type(sample), intent(in) :: latest
        real(dp), value :: step
        type(sample), intent(out) :: next
        real(dp), parameter :: wild = 100
        real(dp) :: least

        least = resolution(search, latest%x)
        step = sign(max(abs(step), least), step)
        do while (search%eval%outcome%running())
            call evaluate(search, latest%x + step, next)
            if (sign(1.0_dp, latest%f)*next%f <= wild*abs(latest%f)) exit
            step = step/4
            if (abs(step) >= least) cycle
            call search%eval%outcome%finish(status_no_progress, &
                "No root was found before the function failed, or jumped.")
        end do
        if (is_finite(next%f)) call search%eval%end_iteration([next%x], abs(next%f))
    end subroutine advance

    !> Brent's method. b is the best point and c has the other sign; a is the previous b.
    subroutine narrow(search, first, second, outcome)
        type(root_search), intent(inout) :: search
        type(sample), intent(in) :: first, second
        type(scalar_root_outcome), intent(inout), target :: outcome
        !> If |f| grew so many times in a row as the bracket closed, that holds a pole.
        integer, parameter :: telling_growth = 4
        type(sample) :: a, b, c
        real(dp) :: step, earlier_step, half, least, proposed
        integer :: growth

        a = first
        b = second
        c = a
        step = b%x - a%x
        earlier_step = step
        growth = 0
        do
            if (abs(c%f) < abs(b%f)) then
                a = b
                b = c
                c = a
            end if
            search%best = b
            outcome%other_end = c%x
            least = max(tolerance(search, b%x)/2, resolution(search, b%x))
            half = c%x/2 - b%x/2
            if (abs(half) <= least) exit
            if (.not. may_iterate(search)) return

            proposed = infinity
            if (abs(earlier_step) >= least .and. abs(b%f) < abs(a%f)) then
                proposed = interpolated(a, b, c)
            end if
            if (proposed/half >= 0 .and. abs(proposed) < &
                min(1.5_dp*abs(half) - least/2, abs(earlier_step)/2)) then
                earlier_step = step
                step = proposed
            else
                earlier_step = half
                step = half
            end if
            a = b
            call evaluate(search, a%x + merge(step, sign(least, half), abs(step) > least), b)
            if (is_nan(b%f)) call outcome%finish(status_no_progress, "The function is NaN at "// &
                trim(text(b%x))//", within the bracket.")
            if (.not. is_nan(b%f)) call search%eval%end_iteration([b%x], abs(b%f))
            if (.not. outcome%running()) return
            if ((b%f > 0) .eqv. (c%f > 0)) then
                growth = merge(growth + 1, 0, abs(b%f) > abs(c%f))
                c = a
                step = b%x - a%x
                earlier_step = step
            else
                growth = merge(growth + 1, 0, abs(b%f) > abs(a%f))
            end if
        end do
        if (growth >= telling_growth .and. abs(b%f) > min(abs(first%f), abs(second%f))) then
            call outcome%finish(status_unbounded, "The sign changes at a pole, not at a root.")
        end if
        call outcome%finish(status_step_converged, located)
    end subroutine narrow

    !> The step from b by inverse interpolation: quadratic, or linear if a and c are one point.
    pure real(dp) function interpolated(a, b, c) result(step)
        type(sample), intent(in) :: a, b, c

        step = infinity
        if (.not. (is_finite(a%f) .and. is_finite(c%f))) return
        step = (a%x - b%x)*(b%f/(b%f - a%f))
        if (a%f == c%f) return
        step = step*(c%f/(c%f - a%f)) + (c%x - b%x)*(b%f/(b%f - c%f))*(a%f/(a%f - c%f))
    end function interpolated

    !> The value at x, with the sign of an infinity, or NaN. One small enough ends the run.
    subroutine evaluate(search, x, point)
        type(root_search), intent(inout) :: search
        real(dp), intent(in) :: x
        type(sample), intent(out) :: point
        real(dp) :: at(1)

        if (.not. is_finite(x)) return
        associate (eval => search%eval)
            at = x
            call eval%bounds%project(at)
            point%x = at(1)
            eval%bottomless = .false.
            eval%barred = .false.
            call eval%unkept_value(at, point%f)
            if (eval%bottomless) point%f = -infinity
            if (point%f == infinity .and. .not. eval%barred) point%f = not_a_number
            if (is_nan(point%f)) return
            if (.not. abs(point%f) >= abs(search%best%f)) search%best = point
            if (abs(point%f) <= search%options%value_tolerance) then
                call eval%outcome%finish(status_value_converged, &
                    "The function is zero, or within the tolerance on its value.")
            end if
        end associate
    end subroutine evaluate

    logical function may_iterate(search)
        type(root_search), intent(inout) :: search

        associate (outcome => search%eval%outcome)
            if (outcome%iterations >= chosen(search%options%max_iterations, usual_iterations)) then
                call outcome%finish(status_iteration_limit)
            end if
            may_iterate = outcome%running()
        end associate
    end function may_iterate

    pure real(dp) function tolerance(search, x)
        type(root_search), intent(in) :: search
        real(dp), intent(in) :: x

        tolerance = max(resolution(search, x), search%options%absolute_tolerance + &
            chosen(search%options%step_tolerance, 4*eps)*abs(x))
    end function tolerance

    !> The shortest step that x is sure to feel.
    pure real(dp) function resolution(search, x)
        type(root_search), intent(in) :: search
        real(dp), intent(in) :: x

        resolution = max(eps*abs(x), tiny(x))
        if (search%eval%problem%single) resolution = max(single_eps*abs(x), real(tiny(1.0), dp))
    end function resolution

    subroutine finalize(search, outcome)
        type(root_search), intent(in) :: search
        type(scalar_root_outcome), intent(inout), target :: outcome

        if (is_nan(search%best%f)) return
        outcome%x(1) = search%best%x
        outcome%value = search%best%f
    end subroutine finalize

end module thalweg_root_scalar
