!> Storage for sparse data: arrays that grow, packed vectors, and lists of entries.
module thalweg_sparse_storage
    use thalweg_kinds, only: dp, int64
    implicit none
    private
    public :: reserve

    !> The nonzeros of a vector, in any order.
    type, public :: packed_vector
        integer :: count = 0
        integer, allocatable :: index(:)
        real(dp), allocatable :: value(:)
    contains
        procedure, non_overridable :: reserve => reserve_packed, element
    end type packed_vector

    !> The entries of a matrix, in any order.
    type, public :: entry_list
        integer :: count = 0
        integer, allocatable :: row(:), column(:)
        real(dp), allocatable :: value(:)
    contains
        procedure, non_overridable :: reserve => reserve_entries, add
    end type entry_list

    !> reserve(array, length, stat) makes an array at least that long, and keeps its contents.
    !> Here and below a nonzero stat is left as it is, so that one test can follow several calls.
    interface reserve
        module procedure reserve_integers, reserve_reals
    end interface reserve

contains

    pure subroutine reserve_integers(array, length, stat)
        integer, allocatable, intent(inout) :: array(:)
        integer, intent(in) :: length
        integer, intent(inout) :: stat
        integer, allocatable :: longer(:)

        if (stat /= 0) return
        if (.not. allocated(array)) then
            allocate (array(length), stat=stat)
        else if (size(array) < length) then
            allocate (longer(with_margin(length)), stat=stat)
            if (stat /= 0) return
            longer(:size(array)) = array
            call move_alloc(longer, array)
        end if
    end subroutine reserve_integers

    pure subroutine reserve_reals(array, length, stat)
        real(dp), allocatable, intent(inout) :: array(:)
        integer, intent(in) :: length
        integer, intent(inout) :: stat
        real(dp), allocatable :: longer(:)

        if (stat /= 0) return
        if (.not. allocated(array)) then
            allocate (array(length), stat=stat)
        else if (size(array) < length) then
            allocate (longer(with_margin(length)), stat=stat)
            if (stat /= 0) return
            longer(:size(array)) = array
            call move_alloc(longer, array)
        end if
    end subroutine reserve_reals

    !> Growing by half keeps the total cost of copying linear.
    pure integer function with_margin(length)
        integer, intent(in) :: length
        with_margin = int(min(int(length, int64) + length/2, int(huge(0), int64)))
    end function with_margin

    !> Make room for `length` elements, and a spare one for loops that store before they test.
    pure subroutine reserve_packed(self, length, stat)
        class(packed_vector), intent(inout) :: self
        integer, intent(in) :: length
        integer, intent(inout) :: stat

        call reserve(self%index, length + 1, stat)
        call reserve(self%value, length + 1, stat)
    end subroutine reserve_packed

    pure real(dp) function element(self, i)
        class(packed_vector), intent(in) :: self
        integer, intent(in) :: i
        integer :: k

        element = 0
        do k = 1, self%count
            if (self%index(k) /= i) cycle
            element = self%value(k)
            return
        end do
    end function element

    !> Make room for `more` entries than there are.
    pure subroutine reserve_entries(self, more, stat)
        class(entry_list), intent(inout) :: self
        integer, intent(in) :: more
        integer, intent(inout) :: stat

        if (more > huge(0) - self%count) stat = 1
        if (stat /= 0) return
        call reserve(self%row, self%count + more, stat)
        call reserve(self%column, self%count + more, stat)
        call reserve(self%value, self%count + more, stat)
    end subroutine reserve_entries

    !> Add an entry, for which room has been reserved.
    pure subroutine add(self, row, column, value)
        class(entry_list), intent(inout) :: self
        integer, value :: row, column
        real(dp), value :: value

        self%count = self%count + 1
        self%row(self%count) = row
        self%column(self%count) = column
        self%value(self%count) = value
    end subroutine add

end module thalweg_sparse_storage
