!> The assembly tree of the multifrontal method (Duff and Reid 1983). A front eliminates some
!> columns, and passes the Schur complement on its other rows to its parent.
module thalweg_assembly_tree
    use thalweg_kinds, only: dp
    implicit none
    private

    !> A front is named by one of its columns, and the others lead to that one through `leader`.
    type, public :: assembly_tree
        integer, allocatable :: leader(:), parent(:)
        !> How many columns a front eliminates, and how many more rows it has, dense ones aside.
        integer, allocatable :: width(:), rows(:)
        !> fronts(:count) has children before their parents.
        integer, allocatable :: fronts(:)
        integer :: count = 0
    contains
        procedure, non_overridable :: prepare, join, add_front, add_root
        procedure, non_overridable :: amalgamate, postorder, front_of
    end type assembly_tree

contains

    subroutine prepare(self, n, stat)
        class(assembly_tree), intent(out) :: self
        integer, intent(in) :: n
        integer, intent(out) :: stat

        allocate (self%leader(n), self%parent(n), self%rows(n), self%fronts(n), source=0, stat=stat)
        if (stat == 0) allocate (self%width(n), source=1, stat=stat)
    end subroutine prepare

    !> Eliminate column i, and those that it leads, together with another.
    pure subroutine join(self, i, leader)
        class(assembly_tree), intent(inout) :: self
        integer, value :: i, leader

        self%leader(i) = leader
        self%width(leader) = self%width(leader) + self%width(i)
    end subroutine join

    pure subroutine add_front(self, pivot, rows)
        class(assembly_tree), intent(inout) :: self
        integer, value :: pivot, rows

        self%count = self%count + 1
        self%fronts(self%count) = pivot
        self%rows(pivot) = rows
    end subroutine add_front

    !> Add a front above all others.
    pure subroutine add_root(self, pivot)
        class(assembly_tree), intent(inout) :: self
        integer, intent(in) :: pivot
        integer :: k

        do k = 1, self%count
            if (self%parent(self%fronts(k)) == 0) self%parent(self%fronts(k)) = pivot
        end do
        call self%add_front(pivot, 0)
    end subroutine add_root

    !> The front that eliminates column i. The path to it is shortened on the way.
    integer function front_of(self, i) result(front)
        class(assembly_tree), intent(inout) :: self
        integer, value :: i
        integer :: next

        front = i
        do while (self%leader(front) /= 0)
            front = self%leader(front)
        end do
        do while (i /= front)
            next = self%leader(i)
            self%leader(i) = front
            i = next
        end do
    end function front_of

    !> Merge a front into its parent where the zeros that this stores cost less than passing on
    !> its Schur complement would (Ashcraft and Grimes 1989). Costs are in additions to a parent.
    subroutine amalgamate(self)
        class(assembly_tree), intent(inout) :: self
        ! A front's overhead; a zero's share in the solves; and its share in each row's update.
        real(dp), parameter :: overhead = 12, per_zero = 3, per_update = 0.04_dp
        real(dp) :: order, zeros
        integer :: child, parent, k, kept

        kept = 0
        do k = 1, self%count
            child = self%fronts(k)
            parent = self%parent(child)
            if (parent /= 0) then
                order = self%width(parent) + self%rows(parent)
                zeros = self%width(child)*(order - self%rows(child))
                if (zeros*(per_zero + per_update*order) <= &
                    overhead + real(self%rows(child), dp)**2/2) then
                    call self%join(child, parent)
                    cycle
                end if
            end if
            kept = kept + 1
            self%fronts(kept) = child
        end do
        self%count = kept
        do k = 1, kept
            child = self%fronts(k)
            if (self%parent(child) /= 0) self%parent(child) = self%front_of(self%parent(child))
        end do
    end subroutine amalgamate

    !> The place of each front in an order that has every subtree in one piece. A front is held in
    !> memory once its first child is done, so the child eliminated last, and largest, goes first.
    pure subroutine postorder(self, place, stat)
        class(assembly_tree), intent(in) :: self
        integer, allocatable, intent(out) :: place(:)
        integer, intent(out) :: stat
        integer, allocatable :: descendants(:), used(:)
        integer :: k, front, parent

        allocate (place(size(self%parent)), descendants(0:size(self%parent)), &
            used(0:size(self%parent)), source=0, stat=stat)
        if (stat /= 0) return
        do k = 1, self%count
            front = self%fronts(k)
            parent = self%parent(front)
            descendants(parent) = descendants(parent) + descendants(front) + 1
        end do
        do k = self%count, 1, -1
            front = self%fronts(k)
            parent = self%parent(front)
            used(front) = used(parent)
            used(parent) = used(parent) + descendants(front) + 1
            place(front) = used(parent)
        end do
    end subroutine postorder

end module thalweg_assembly_tree
