!> Watching a run, and stopping it. The core never prints: progress goes to an observer.
module thalweg_observer
    use thalweg_kinds, only: dp
    implicit none
    private

    !> The state of a run after an iteration.
    type, public :: progress
        integer :: iteration = 0, calls = 0
        real(dp) :: value = 0
        !> Unscaled violations of the first-order conditions and of the constraints.
        real(dp) :: optimality = 0, violation = 0
    end type progress

    type, abstract, public :: observer
        !> Set this, in either procedure, to end the run.
        logical :: stop_requested = .false.
        !> Clear this if observe() has no use for the iterates, which a solver may then not show.
        logical :: attentive = .true.
    contains
        procedure(observe_iteration), deferred :: observe
        procedure :: poll
    end type observer

    abstract interface
        subroutine observe_iteration(self, x, state)
            import :: dp, observer, progress
            implicit none
            class(observer), intent(inout) :: self
            real(dp), intent(in), contiguous :: x(:)
            type(progress), intent(in) :: state
        end subroutine observe_iteration
    end interface

contains

    !> Called often during long arithmetic that has no iterate to show, so it must be cheap.
    subroutine poll(self)
        class(observer), intent(inout) :: self
    end subroutine poll

end module thalweg_observer
