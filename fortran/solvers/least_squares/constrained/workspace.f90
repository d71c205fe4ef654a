!> Two flat arrays into which a run is written, and from which it is read again. One list of calls
!> to keep() serves both directions, so the two cannot disagree.
module thalweg_workspace
    use thalweg_kinds, only: dp
    implicit none
    private

    type, public :: workspace
        real(dp), allocatable :: reals(:)
        integer, allocatable :: integers(:)
        logical, private :: writing = .false.
        integer, private :: reals_used = 0, integers_used = 0
    contains
        procedure, non_overridable :: rewind_to
        generic :: keep => keep_real, keep_vector, keep_matrix, keep_integer, keep_logical
        procedure, private :: keep_real, keep_vector, keep_matrix, keep_integer, keep_logical
    end type workspace

contains

    pure subroutine rewind_to(self, write)
        class(workspace), intent(inout) :: self
        logical, intent(in) :: write

        self%writing = write
        self%reals_used = 0
        self%integers_used = 0
    end subroutine rewind_to

    pure subroutine keep_real(self, item)
        class(workspace), intent(inout) :: self
        real(dp), intent(inout) :: item

        self%reals_used = self%reals_used + 1
        if (self%writing) self%reals(self%reals_used) = item
        item = self%reals(self%reals_used)
    end subroutine keep_real

    pure subroutine keep_vector(self, item)
        class(workspace), intent(inout) :: self
        real(dp), intent(inout), contiguous :: item(:)

        associate (entries => self%reals(self%reals_used + 1:self%reals_used + size(item)))
            if (self%writing) then
                entries = item
            else
                item = entries
            end if
        end associate
        self%reals_used = self%reals_used + size(item)
    end subroutine keep_vector

    pure subroutine keep_matrix(self, item)
        class(workspace), intent(inout) :: self
        real(dp), intent(inout), contiguous :: item(:, :)
        integer :: j

        do j = 1, size(item, 2)
            call keep_vector(self, item(:, j))
        end do
    end subroutine keep_matrix

    pure subroutine keep_integer(self, item)
        class(workspace), intent(inout) :: self
        integer, intent(inout) :: item

        self%integers_used = self%integers_used + 1
        if (self%writing) self%integers(self%integers_used) = item
        item = self%integers(self%integers_used)
    end subroutine keep_integer

    pure subroutine keep_logical(self, item)
        class(workspace), intent(inout) :: self
        logical, intent(inout) :: item
        integer :: number

        number = merge(1, 0, item)
        call keep_integer(self, number)
        item = number /= 0
    end subroutine keep_logical

end module thalweg_workspace
