!> The rows, or the columns, of the part of a matrix that is still to be eliminated.
module thalweg_sparse_active_lines
    use thalweg_kinds, only: dp, int64
    use thalweg_sparse_storage, only: reserve
    implicit none
    private
    public :: enlist, delist

    ! Free places after each line, so that a little fill does not move it.
    integer, parameter :: margin = 4

    !> Line k has length(k) entries from first(k), and room for room(k). Only columns have values.
    !> Lines of one length are chained, from head(length) through next.
    type, public :: active_lines
        integer, allocatable :: first(:), length(:), room(:), index(:)
        real(dp), allocatable :: value(:)
        integer, allocatable :: head(:), next(:), previous(:)
        integer :: used = 0
    contains
        procedure, non_overridable :: lay_out, widen
    end type active_lines

contains

    !> Set aside empty lines of the given counts, for those k whose step(k) is zero.
    pure subroutine lay_out(self, counts, step, with_values, stat)
        class(active_lines), intent(inout) :: self
        integer, intent(in), contiguous :: counts(:), step(:)
        logical, intent(in) :: with_values
        integer, intent(inout) :: stat
        integer :: k, m

        m = size(counts)
        if (stat == 0 .and. .not. allocated(self%head)) then
            allocate (self%first(m), self%length(m), self%room(m), self%head(0:m), self%next(m), &
                self%previous(0:m), stat=stat)
        end if
        if (stat /= 0) return
        self%head = 0
        self%used = 0
        do k = 1, m
            if (step(k) /= 0) cycle
            self%first(k) = self%used + 1
            self%length(k) = 0
            self%room(k) = counts(k) + margin
            self%used = self%used + self%room(k)
        end do
        call reserve(self%index, self%used, stat)
        if (with_values) call reserve(self%value, self%used, stat)
    end subroutine lay_out

    !> Move line k to where it has room for `more` entries, and as many again as it then holds.
    pure subroutine widen(self, k, more, stat)
        class(active_lines), intent(inout) :: self
        integer, intent(in) :: k, more
        integer, intent(inout) :: stat
        integer :: e

        if (self%used + 2*int(self%length(k) + more, int64) > huge(0)) stat = 1
        if (stat /= 0) return
        self%room(k) = 2*(self%length(k) + more)
        call reserve(self%index, self%used + self%room(k), stat)
        if (allocated(self%value)) call reserve(self%value, self%used + self%room(k), stat)
        if (stat /= 0) return
        do e = 1, self%length(k)
            self%index(self%used + e) = self%index(self%first(k) + e - 1)
        end do
        if (allocated(self%value)) then
            do e = 1, self%length(k)
                self%value(self%used + e) = self%value(self%first(k) + e - 1)
            end do
        end if
        self%first(k) = self%used + 1
        self%used = self%used + self%room(k)
    end subroutine widen

    !> Chain line k to the others of its length.
    pure subroutine enlist(self, k)
        type(active_lines), intent(inout) :: self
        integer, value :: k

        self%next(k) = self%head(self%length(k))
        self%previous(k) = 0
        self%previous(self%next(k)) = k
        self%head(self%length(k)) = k
    end subroutine enlist

    !> Unchain line k, before its length changes.
    pure subroutine delist(self, k)
        type(active_lines), intent(inout) :: self
        integer, value :: k

        if (self%previous(k) == 0) then
            self%head(self%length(k)) = self%next(k)
        else
            self%next(self%previous(k)) = self%next(k)
        end if
        self%previous(self%next(k)) = self%previous(k)
    end subroutine delist

end module thalweg_sparse_active_lines
