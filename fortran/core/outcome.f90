!> What every solver returns. A method that has more to say extends the type.
module thalweg_outcome
    use thalweg_kinds, only: dp, not_a_number
    use thalweg_status, only: is_success, status_invalid_input, status_message, &
        status_out_of_memory, status_running
    implicit none
    private

    integer, parameter, public :: message_length = 240

    type, public :: solver_outcome
        integer :: status = status_running
        !> Says more than the status does, where there is more to say. Read it through message().
        character(len=:), allocatable :: detail
        !> The best point, and the objective there. x is unallocated if the input was refused.
        real(dp), allocatable :: x(:)
        real(dp) :: value = not_a_number
        !> The largest violation of the first-order conditions at x, unscaled.
        real(dp) :: optimality = not_a_number
        integer :: iterations = 0
        !> Every call of the function, and those of them that were not spent on differences.
        integer :: calls = 0, evaluations = 0
        !> Gradients (or Jacobians) and Hessians formed, whether supplied or by differences.
        integer :: gradients = 0, hessians = 0
        !> The error in the objective near x, if the final check found it to be noisy.
        real(dp) :: noise = 0
    contains
        procedure, non_overridable :: running, succeeded, message
        procedure, non_overridable :: finish, reopen, revise, refuse, check_allocation
    end type solver_outcome

contains

    pure logical function running(self)
        class(solver_outcome), intent(in) :: self
        running = self%status == status_running
    end function running

    pure logical function succeeded(self)
        class(solver_outcome), intent(in) :: self
        succeeded = is_success(self%status)
    end function succeeded

    pure character(len=message_length) function message(self)
        class(solver_outcome), intent(in) :: self

        if (allocated(self%detail)) then
            message = self%detail
        else
            message = status_message(self%status)
        end if
    end function message

    !> End the run. The first reason given stands.
    pure subroutine finish(self, status, detail)
        class(solver_outcome), intent(inout) :: self
        integer, intent(in) :: status
        character(len=*), intent(in), optional :: detail

        if (.not. self%running()) return
        self%status = status
        if (present(detail)) self%detail = detail
    end subroutine finish

    !> Take back an ending, for a run that is to go on.
    pure subroutine reopen(self)
        class(solver_outcome), intent(inout) :: self

        self%status = status_running
        if (allocated(self%detail)) deallocate (self%detail)
    end subroutine reopen

    !> Replace an ending by one that is truer.
    pure subroutine revise(self, status)
        class(solver_outcome), intent(inout) :: self
        integer, intent(in) :: status

        call self%reopen()
        call self%finish(status)
    end subroutine revise

    !> End the run for bad input. The reason names the argument and the cause.
    pure subroutine refuse(self, reason)
        class(solver_outcome), intent(inout) :: self
        character(len=*), intent(in) :: reason
        call self%finish(status_invalid_input, reason)
    end subroutine refuse

    !> End the run if the stat= of an allocation is nonzero.
    pure subroutine check_allocation(self, stat)
        class(solver_outcome), intent(inout) :: self
        integer, intent(in) :: stat
        if (stat /= 0) call self%finish(status_out_of_memory)
    end subroutine check_allocation

end module thalweg_outcome
