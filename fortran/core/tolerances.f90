!> Default tolerances, and the measures of a step that they apply to.
module thalweg_tolerances
    use thalweg_kinds, only: dp, eps, single_eps
    use thalweg_options, only: chosen, conventions, solver_options
    implicit none
    private
    public :: classical_tolerances, resolved, relative_length, classical_max_step

    !> This many steps in a row at the greatest length allowed are taken for divergence.
    integer, parameter, public :: max_long_steps = 5

    type, public :: tolerances
        real(dp) :: gradient = 0, step = 0, reduction = 0, false_convergence = 0
        !> For how many iterations in a row the reduction must be within its tolerance.
        integer :: patience = 1
    end type tolerances

contains

    !> The defaults of Dennis and Schnabel (1983, section 7.2).
    pure type(tolerances) function classical_tolerances(single) result(defaults)
        logical, intent(in) :: single

        if (single) then
            defaults = tolerances(sqrt(single_eps), single_eps**(2/3.0_dp), &
                single_eps**(2/3.0_dp), 100*single_eps)
        else
            defaults = tolerances(eps**(1/3.0_dp), eps**(2/3.0_dp), eps**(2/3.0_dp), 100*eps)
        end if
    end function classical_tolerances

    !> The options' tolerances, with the classical or the given defaults for the automatic ones.
    pure type(tolerances) function resolved(options, rules, single, defaults)
        class(solver_options), intent(in) :: options
        type(conventions), intent(in) :: rules
        logical, intent(in) :: single
        type(tolerances), intent(in) :: defaults
        type(tolerances) :: fallback

        fallback = defaults
        if (rules%classical_tolerances) fallback = classical_tolerances(single)
        resolved%gradient = chosen(options%gradient_tolerance, fallback%gradient)
        resolved%step = chosen(options%step_tolerance, fallback%step)
        resolved%reduction = chosen(options%function_tolerance, fallback%reduction)
        resolved%false_convergence = &
            chosen(options%false_convergence_tolerance, fallback%false_convergence)
        ! A reduction as small as the default usually comes just before a firmer test is passed.
        resolved%patience = merge(3, 1, resolved%reduction <= 2*fallback%reduction)
    end function resolved

    !> The largest element of a step, relative to x or, where that is larger, to its typical size;
    !> or to a measured `scale`. The search may end at any element that exceeds `enough`.
    pure real(dp) function relative_length(step, x, typical, enough, scale)
        real(dp), intent(in), contiguous :: step(:), x(:), typical(:)
        real(dp), intent(in), optional :: enough
        real(dp), intent(in), contiguous, optional :: scale(:)
        integer, parameter :: strip = 256
        integer :: first, j

        if (present(scale)) then
            relative_length = maxval(abs(step)/scale)
            return
        end if
        relative_length = 0
        do first = 1, size(x), strip
            do j = first, first + min(strip - 1, size(x) - first)
                relative_length = max(relative_length, abs(step(j))/max(abs(x(j)), typical(j)))
            end do
            if (.not. present(enough)) cycle
            if (relative_length > enough) return
        end do
    end function relative_length

    !> The classical limit on a scaled step, from the norms of the scaled start and of the scales.
    pure real(dp) function classical_max_step(start_norm, scale_norm)
        real(dp), intent(in) :: start_norm, scale_norm
        classical_max_step = 1000*max(start_norm, scale_norm)
    end function classical_max_step

end module thalweg_tolerances
