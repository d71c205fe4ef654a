!> The graph of a sparse symmetric matrix, with a node for each run of columns that have one
!> pattern (Ashcraft 1995). Unknowns often come in such blocks, and ordering them is then quicker.
module thalweg_sparse_graph
    use thalweg_kinds, only: int64
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private

    !> Node i stands for weight(i) columns, from i on. The others of its run have weight zero.
    !> Its neighbours are list(first(i):first(i) + length(i) - 1).
    type, public :: graph
        integer :: n = 0
        integer, allocatable :: first(:), length(:), weight(:), list(:)
        !> Where the unused part of the list begins.
        integer :: free = 1
    contains
        procedure, non_overridable :: from_matrix, compact
    end type graph

contains

    !> An entry of either triangle, however often repeated, is an edge.
    subroutine from_matrix(self, a, stat)
        class(graph), intent(out) :: self
        type(sparse_matrix), intent(in) :: a
        integer, intent(out) :: stat
        integer, allocatable :: mark(:)
        integer :: n

        n = a%columns
        self%n = n
        stat = 1
        if (3_int64*a%nonzeros() + 4_int64*n > huge(n)) return
        ! An elimination needs room for n more, and the spare half makes compaction rare.
        allocate (self%first(n), self%length(n), self%weight(n), mark(n), &
            self%list(3*a%nonzeros() + 2*n), stat=stat)
        if (stat /= 0) return
        call gather_edges(n, a%start, a%index, self%first, self%length, self%list, self%free)
        call find_runs(n, self%first, self%length, self%list, self%weight, mark)
    end subroutine from_matrix

    pure subroutine gather_edges(n, start, row, first, length, list, free)
        integer, intent(in) :: n, start(n + 1), row(start(n + 1) - 1)
        integer, intent(out) :: first(n), length(n), list(2*size(row)), free
        integer :: i, j, k

        length = 0
        do j = 1, n
            do k = start(j), start(j + 1) - 1
                if (row(k) == j) cycle
                length(row(k)) = length(row(k)) + 1
                length(j) = length(j) + 1
            end do
        end do
        free = 1
        do j = 1, n
            free = free + length(j)
            first(j) = free
        end do
        do j = n, 1, -1
            do k = start(j + 1) - 1, start(j), -1
                i = row(k)
                if (i == j) cycle
                first(i) = first(i) - 1
                list(first(i)) = j
                first(j) = first(j) - 1
                list(first(j)) = i
            end do
        end do
    end subroutine gather_edges

    !> Drop repeated edges, merge each node that is a twin of the one before, and drop its edges.
    pure subroutine find_runs(n, first, length, list, weight, mark)
        integer, intent(in) :: n, first(n)
        integer, intent(inout) :: length(n), list(first(n) + length(n) - 1)
        integer, intent(out) :: weight(n), mark(n)
        integer :: i, j, k, kept, leader, shared
        logical :: twin

        mark = -1
        leader = 1
        do j = 1, n
            twin = mark(j) == j - 1
            mark(j) = j
            kept = 0
            shared = 0
            do k = first(j), first(j) + length(j) - 1
                i = list(k)
                if (mark(i) == j) cycle
                if (mark(i) == j - 1) shared = shared + 1
                mark(i) = j
                list(first(j) + kept) = i
                kept = kept + 1
            end do
            length(j) = kept
            if (.not. (twin .and. shared == kept .and. kept == length(leader))) leader = j
            weight(j) = 0
            weight(leader) = weight(leader) + 1
        end do
        if (all(weight > 0)) return
        do j = 1, n
            kept = 0
            do k = first(j), first(j) + min(weight(j), 1)*length(j) - 1
                list(first(j) + kept) = list(k)
                kept = kept + min(weight(list(k)), 1)
            end do
            length(j) = kept
        end do
    end subroutine find_runs

    !> Close the gaps between the lists.
    subroutine compact(self, stat)
        class(graph), intent(inout) :: self
        integer, intent(out) :: stat
        integer, allocatable :: packed(:)
        integer :: i, k

        allocate (packed(size(self%list)), stat=stat)
        if (stat /= 0) return
        self%free = 1
        do i = 1, self%n
            do k = 0, self%length(i) - 1
                packed(self%free + k) = self%list(self%first(i) + k)
            end do
            self%first(i) = self%free
            self%free = self%free + self%length(i)
        end do
        call move_alloc(packed, self%list)
    end subroutine compact

end module thalweg_sparse_graph
