!> A point together with what is known there.
module thalweg_iterate
    use thalweg_kinds, only: dp, infinity, not_a_number
    use thalweg_outcome, only: solver_outcome
    implicit none
    private
    public :: swap, swap_places

    type, public :: iterate
        real(dp), allocatable :: x(:), gradient(:)
        real(dp) :: value = infinity
    contains
        procedure, non_overridable :: prepare
    end type iterate

    !> Exchange two iterates, or two allocatable vectors, without copying.
    interface swap
        module procedure swap_iterates, swap_vectors
    end interface swap

contains

    subroutine prepare(self, n, outcome)
        class(iterate), intent(inout) :: self
        integer, intent(in) :: n
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        allocate (self%x(n), self%gradient(n), source=not_a_number, stat=stat)
        call outcome%check_allocation(stat)
    end subroutine prepare

    pure subroutine swap_iterates(a, b)
        type(iterate), intent(inout) :: a, b

        call swap_places(a, b)
        call swap_vectors(a%gradient, b%gradient)
    end subroutine swap_iterates

    !> Exchange x and the value alone, where neither gradient is known yet.
    pure subroutine swap_places(a, b)
        type(iterate), intent(inout) :: a, b
        real(dp) :: held

        call swap_vectors(a%x, b%x)
        held = a%value
        a%value = b%value
        b%value = held
    end subroutine swap_places

    pure subroutine swap_vectors(a, b)
        real(dp), allocatable, intent(inout) :: a(:), b(:)
        real(dp), allocatable :: held(:)

        call move_alloc(a, held)
        call move_alloc(b, a)
        call move_alloc(held, b)
    end subroutine swap_vectors

end module thalweg_iterate
