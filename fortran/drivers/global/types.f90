!> What the global search takes and returns.
module thalweg_global_types
    use thalweg_kinds, only: dp, not_a_number
    use thalweg_options, only: automatic, solver_options
    use thalweg_outcome, only: solver_outcome
    implicit none
    private

    !> Extend this to learn of each generation before it is evaluated, to do that in parallel.
    type, abstract, public :: generation_listener
        !> Set this to end the run.
        logical :: stop_requested = .false.
    contains
        procedure(expect_points), deferred :: expect
    end type generation_listener

    abstract interface
        !> The next evaluations will be at these columns, in order.
        subroutine expect_points(self, points)
            import :: dp, generation_listener
            implicit none
            class(generation_listener), intent(inout) :: self
            real(dp), intent(in), contiguous :: points(:, :)
        end subroutine expect_points
    end interface

    !> max_calls is the budget, by default 4,000 calls for each variable. An iteration is a
    !> generation.
    type, extends(solver_options), public :: global_options
        integer :: seed = 0
        !> A point to try first, and about which the first run begins.
        real(dp), allocatable :: guess(:)
        !> The violation that a constraint may keep.
        real(dp) :: feasibility_tolerance = automatic
        class(generation_listener), pointer :: listener => null()
    end type global_options

    !> Success says that x is the lowest point found and a local minimum, and no more.
    type, extends(solver_outcome), public :: global_outcome
        real(dp), allocatable :: constraints(:)
        real(dp) :: violation = not_a_number
        !> How many times the strategy was started.
        integer :: runs = 0
    end type global_outcome

end module thalweg_global_types
