!> A root of n equations in n unknowns. Success means a root: a point where the residuals merely
!> stop falling is a failure.
module thalweg_root_system
    use thalweg_kinds, only: dp, infinity
    use thalweg_problems, only: residual_problem
    use thalweg_root_descent, only: descend
    use thalweg_root_escape, only: follow_trajectory, restart
    use thalweg_root_state, only: root_state
    use thalweg_root_stopping, only: examine_stall, test_convergence
    use thalweg_root_types, only: root_options, root_outcome
    use thalweg_status, only: is_limit, status_no_progress
    use thalweg_text, only: text
    implicit none
    private
    public :: solve_equations

    integer, parameter :: max_attempts = 8

contains

    subroutine solve_equations(problem, start, options, outcome)
        class(residual_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(root_options), intent(in), target :: options
        type(root_outcome), intent(out), target :: outcome
        type(root_state) :: state

        if (problem%m /= size(start)) then
            call outcome%refuse("There must be as many equations as variables, but there are "// &
                trim(text(problem%m))//" and "//trim(text(size(start)))//".")
        end if
        call state%eval%open(problem, start, options, outcome)
        call state%prepare(options)
        if (outcome%running()) call test_convergence(state)
        if (outcome%running()) call descend(state, natural=.true.)
        call state%eval%check_start(state%has_model, "The Jacobian")
        if (outcome%running()) call state%return_to_best()
        if (outcome%running()) call search(state)
        if (outcome%running()) call search_further(state)
        call finalize(state, outcome)
    end subroutine solve_equations

    !> Descend from the point, and again if it was only noise in the differences that stopped that.
    subroutine search(state)
        type(root_state), intent(inout) :: state
        logical :: again

        again = .true.
        do while (again .and. state%eval%outcome%running())
            call descend(state, natural=.false.)
            again = state%eval%outcome%running() .and. state%is_fresh
            if (again) call examine_stall(state, again)
        end do
    end subroutine search

    !> The descent has stalled short of a root. That stays the reason if no other is found.
    subroutine search_further(state)
        type(root_state), intent(inout) :: state
        integer :: attempt
        real(dp) :: explored
        logical :: escaped

        explored = infinity
        associate (outcome => state%eval%outcome)
            do attempt = 1, merge(max_attempts, 0, state%options%escapes)
                escaped = .false.
                if (outcome%value < explored/2) then
                    explored = outcome%value
                    call follow_trajectory(state, 1, escaped)
                    if (.not. escaped) call follow_trajectory(state, -1, escaped)
                end if
                if (.not. escaped) call restart(state, attempt)
                call search(state)
                if (.not. outcome%running()) exit
            end do
            if (is_limit(outcome%status)) call outcome%reopen()
            call outcome%finish(status_no_progress, "No root was found. The residuals stopped "// &
                "falling at a norm of "//trim(text(sqrt(2*outcome%value), 3))//", near a local "// &
                "minimum of their sum of squares that is not a root; or else the function is "// &
                "rough there, or its Jacobian wrong.")
        end associate
    end subroutine search_further

    subroutine finalize(state, outcome)
        type(root_state), intent(inout) :: state
        type(root_outcome), intent(inout), target :: outcome

        if (.not. outcome%value < infinity) return
        if (outcome%succeeded()) then
            state%eval%best(:) = state%point%f
            call state%eval%finalize(state%point%x, state%point%norm**2/2)
        end if
        call move_alloc(state%eval%best, outcome%residuals)
        if (.not. state%has_model) return
        call move_alloc(state%model%q, outcome%q)
        call move_alloc(state%model%l, outcome%l)
    end subroutine finalize

end module thalweg_root_system
