!> When a polytope's vertices agree, and when a restart has found something new.
module thalweg_polytope_convergence
    use thalweg_kinds, only: dp, eps, infinity, single_eps
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: chosen
    use thalweg_polytope, only: polytope
    use thalweg_polytope_types, only: polytope_options
    use thalweg_status, only: status_reduction_converged, status_rounding_limit, status_running, &
        status_step_converged
    implicit none
    private
    public :: tests_for

    !> Points agree if they are within relative*max(|x|, typical) + absolute along every axis.
    type, public :: convergence_test
        logical :: classical = .false.
        real(dp) :: relative = 0, absolute = 0, in_value = infinity
        !> The relative distance at which points differ only by rounding.
        real(dp) :: blur = 0
    contains
        procedure, non_overridable :: convergence_status, is_new, least_reduction
    end type convergence_test

    !> Values differ only by rounding within this many times the noise of one.
    real(dp), parameter :: noises = 2

contains

    pure type(convergence_test) function tests_for(options, eval) result(tests)
        type(polytope_options), intent(in) :: options
        type(objective_evaluator), intent(in) :: eval
        ! A smooth minimum cannot be placed much better than the root of the machine epsilon.
        real(dp), parameter :: default_step = 1.0e-8_dp
        ! Those of SciPy, and of the classical routine.
        real(dp), parameter :: default_spread = 1.0e-4_dp, default_classical = 1.0e-7_dp

        tests%blur = 2*merge(single_eps, eps, eval%problem%single)
        tests%classical = eval%rules%classical_test
        if (eval%rules%classical_tolerances) then
            tests%in_value = chosen(options%function_tolerance, default_classical)
        else if (options%x_spread >= 0 .or. options%f_spread >= 0) then
            tests%absolute = chosen(options%x_spread, default_spread)
            tests%in_value = chosen(options%f_spread, default_spread)
        else
            tests%relative = chosen(options%step_tolerance, default_step)
        end if
    end function tests_for

    !> The status that the polytope earns, which is status_running unless its vertices agree.
    pure integer function convergence_status(self, shape, eval, typical) result(status)
        class(convergence_test), intent(in) :: self
        type(polytope), intent(in) :: shape
        type(objective_evaluator), intent(in) :: eval
        real(dp), intent(in), contiguous :: typical(:)
        real(dp) :: range

        range = shape%highest() - shape%lowest()
        status = status_running
        if (self%classical) then
            if (range <= self%least_reduction(shape%lowest()) .or. &
                deviates_within(shape, range, self%in_value)) status = status_reduction_converged
        else if (range <= self%in_value) then
            if (lies_within(shape, self%relative, self%absolute, typical, eval%scale)) then
                status = status_step_converged
            end if
        end if
        if (status /= status_running) return
        if (range <= noises*eval%noise(shape%lowest()) .or. &
            lies_within(shape, self%blur, 0.0_dp)) status = status_rounding_limit
    end function convergence_status

    !> Whether the best point is now beyond the tolerances from x, where the value was f.
    pure logical function is_new(self, eval, x, f, typical)
        class(convergence_test), intent(in) :: self
        type(objective_evaluator), intent(in) :: eval
        real(dp), intent(in), contiguous :: x(:), typical(:)
        real(dp), intent(in) :: f
        real(dp) :: reduction

        reduction = f - eval%outcome%value
        if (reduction <= noises*eval%noise(f)) then
            is_new = .false.
        else if (self%classical) then
            is_new = reduction > self%least_reduction(f)
        else
            is_new = reduction > self%in_value .or. any(abs(eval%outcome%x - x) > &
                max(self%relative, self%blur)*max(abs(x), typical) + self%absolute)
        end if
    end function is_new

    !> The change from the value f that the tolerance on values, if there is one, lets pass.
    pure real(dp) function least_reduction(self, f)
        class(convergence_test), intent(in) :: self
        real(dp), intent(in) :: f

        least_reduction = merge(self%in_value, 0.0_dp, self%in_value < infinity)
        if (self%classical) least_reduction = self%in_value*(1 + abs(f))
    end function least_reduction

    !> Whether the standard deviation of the values is within a tolerance.
    pure logical function deviates_within(shape, range, tolerance)
        type(polytope), intent(in) :: shape
        real(dp), intent(in) :: range, tolerance
        real(dp) :: mean

        ! The two extremes alone give a variance of range**2/(2k).
        deviates_within = .false.
        if (.not. (range/tolerance)**2 <= 2*shape%k) return
        associate (f => shape%f(:shape%k))
            mean = sum(f - shape%lowest())/shape%k
            deviates_within = sum(((f - shape%lowest() - mean)/tolerance)**2) <= shape%k
        end associate
    end function deviates_within

    !> The worst vertex comes first, so that the usual answer takes a comparison or two.
    pure logical function lies_within(shape, relative, absolute, typical, scale)
        type(polytope), intent(in) :: shape
        real(dp), intent(in) :: relative, absolute
        real(dp), intent(in), contiguous, optional :: typical(:), scale(:)
        real(dp) :: best, magnitude
        integer :: i, j

        lies_within = .false.
        do i = shape%k, 2, -1
            do j = 1, size(shape%x, 1)
                best = shape%x(j, shape%rank(1))
                magnitude = abs(best)
                if (present(typical)) magnitude = max(magnitude, typical(j))
                if (present(scale)) magnitude = scale(j)
                if (abs(shape%x(j, shape%rank(i)) - best) > relative*magnitude + absolute) return
            end do
        end do
        lies_within = .true.
    end function lies_within

end module thalweg_polytope_convergence
