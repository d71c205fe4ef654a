!> The part of a sparse LDL' factorization that depends on the pattern alone: the order, the
!> supernodes and their rows, and where every number is to go (Liu 1992).
module thalweg_ldl_analysis
    use thalweg_assembly_tree, only: assembly_tree
    use thalweg_kinds, only: dp
    use thalweg_minimum_degree, only: order_by_minimum_degree
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private

    !> Columns of L that have the same rows below their triangle. Offsets count from 0.
    type, public :: supernode
        !> It has the columns column + 1 to column + width, and `rows` more rows.
        integer :: column = 0, width = 0, rows = 0
        integer :: parent = 0, first_child = 0
        !> The offset of its rows in `row` and in `relative`.
        integer :: index = 0
        !> The offsets of its columns, (width + rows) by width, and of its Schur complement.
        integer :: panel = 0, update = 0
    contains
        procedure, non_overridable :: offset_of
    end type supernode

    type, public :: ldl_analysis
        integer :: n = 0
        !> Column k of the factor is column order(k) of the matrix.
        integer, allocatable :: order(:)
        type(supernode), allocatable :: nodes(:)
        !> Each supernode's rows, rising, and their places among the columns and rows of its parent.
        integer, allocatable :: row(:), relative(:)
        !> Where in the panels each entry of the matrix belongs.
        integer, allocatable :: place(:)
        !> How many numbers the panels take, and those with the stacks of Schur complements.
        integer :: panels = 0, storage = 0
        !> The entries of L, and the operations that compute them. They are set even if too large.
        real(dp) :: entries = 0, operations = 0
    contains
        procedure, non_overridable :: analyze
    end type ldl_analysis

contains

    !> Element (i, j) of a supernode's front, for i >= j, is at offset_of(j) + i.
    pure integer function offset_of(self, j)
        class(supernode), intent(in) :: self
        integer, value :: j

        if (j <= self%width) then
            offset_of = self%panel + (j - 1)*(self%width + self%rows)
        else
            offset_of = self%update + (j - self%width - 1)*self%rows - self%width
        end if
    end function offset_of

    !> Entry (i, j) of `a` stands for (j, i) too, and repeated entries add up. stat is nonzero if
    !> memory runs out, or if the factor would outgrow default integers.
    subroutine analyze(self, a, stat)
        class(ldl_analysis), intent(out) :: self
        type(sparse_matrix), intent(in) :: a
        integer, intent(out) :: stat
        type(assembly_tree) :: tree
        integer, allocatable :: node_of(:), position(:), start(:), column(:), origin(:)

        self%n = a%columns
        call order_by_minimum_degree(a, tree, stat)
        if (stat == 0) call tree%amalgamate()
        if (stat == 0) call number_columns(self, tree, position, node_of, stat)
        if (stat == 0) call lay_out(self, stat)
        if (stat == 0) call sort_by_rows(a, position, start, column, origin, stat)
        if (stat == 0) call trace_rows(self, node_of, start, column, origin, .false., stat)
        if (stat == 0) call lay_out(self, stat)
        if (stat == 0) allocate (self%row(sum(self%nodes%rows)), &
            self%relative(sum(self%nodes%rows)), self%place(size(origin)), stat=stat)
        if (stat == 0) call trace_rows(self, node_of, start, column, origin, .true., stat)
    end subroutine analyze

    subroutine number_columns(self, tree, position, node_of, stat)
        type(ldl_analysis), intent(inout) :: self
        type(assembly_tree), intent(inout) :: tree
        integer, allocatable, intent(out) :: position(:), node_of(:)
        integer, intent(out) :: stat
        integer, allocatable :: place(:)
        integer :: i, k, s, last

        call tree%postorder(place, stat)
        if (stat == 0) allocate (self%nodes(tree%count), self%order(self%n), position(self%n), &
            node_of(self%n), stat=stat)
        if (stat /= 0) return
        do k = 1, tree%count
            i = tree%fronts(k)
            self%nodes(place(i)) = supernode(width=tree%width(i), rows=tree%rows(i))
            if (tree%parent(i) /= 0) self%nodes(place(i))%parent = place(tree%parent(i))
        end do
        last = self%n
        do s = tree%count, 1, -1
            self%nodes(s)%column = last
            last = last - self%nodes(s)%width
            if (self%nodes(s)%parent /= 0) self%nodes(self%nodes(s)%parent)%first_child = s
        end do
        do i = self%n, 1, -1
            s = place(tree%front_of(i))
            position(i) = self%nodes(s)%column
            self%order(position(i)) = i
            node_of(position(i)) = s
            self%nodes(s)%column = position(i) - 1
        end do
    end subroutine number_columns

    !> A Schur complement is added to its parent's at once. So one stack for the even levels of the
    !> tree and one for the odd hold them all, and nothing is ever moved.
    pure subroutine lay_out(self, stat)
        type(ldl_analysis), intent(inout) :: self
        integer, intent(out) :: stat
        real(dp) :: panels, w, r, top(0:1), peak(0:1)
        integer, allocatable :: side(:)
        integer :: s, p, index

        allocate (side(0:size(self%nodes)), source=0, stat=stat)
        if (stat /= 0) return
        do s = size(self%nodes), 1, -1
            side(s) = 1 - side(self%nodes(s)%parent)
        end do
        self%entries = 0
        self%operations = 0
        panels = 0
        top = 0
        peak = 0
        index = 0
        do s = 1, size(self%nodes)
            w = self%nodes(s)%width
            r = self%nodes(s)%rows
            p = self%nodes(s)%parent
            self%entries = self%entries + w*(w + 1)/2 + w*r
            self%operations = self%operations + w*(w*w/3 + r*(w + r))
            panels = panels + w*(w + r)
            if (panels + sum(peak) > huge(0)) cycle
            self%nodes(s)%panel = int(panels - w*(w + r))
            self%nodes(s)%index = index
            index = index + self%nodes(s)%rows
            if (self%nodes(s)%first_child == 0) call push(self%nodes(s), top(side(s)))
            if (p /= 0) then
                if (self%nodes(p)%first_child == s) call push(self%nodes(p), top(side(p)))
            end if
            peak = max(peak, top)
            top(side(s)) = top(side(s)) - r*r
        end do
        stat = merge(1, 0, panels + sum(peak) > huge(0))
        if (stat /= 0) return
        self%panels = int(panels)
        self%storage = int(panels + sum(peak))
        do s = 1, size(self%nodes)
            self%nodes(s)%update = self%nodes(s)%update + self%panels + side(s)*int(peak(0))
        end do
    end subroutine lay_out

    pure subroutine push(node, top)
        type(supernode), intent(inout) :: node
        real(dp), intent(inout) :: top

        node%update = int(top)
        top = top + real(node%rows, dp)**2
    end subroutine push

    !> The lower triangle of the permuted matrix by rows, with the origin of each entry in `a`.
    pure subroutine sort_by_rows(a, position, start, column, origin, stat)
        type(sparse_matrix), intent(in) :: a
        integer, intent(in), contiguous :: position(:)
        integer, allocatable, intent(out) :: start(:), column(:), origin(:)
        integer, intent(out) :: stat
        integer :: i, j, k

        allocate (start(a%columns + 1), column(a%nonzeros()), origin(a%nonzeros()), stat=stat)
        if (stat /= 0) return
        start(:) = 0
        start(1) = 1
        do j = 1, a%columns
            do k = a%start(j), a%start(j + 1) - 1
                i = max(position(a%index(k)), position(j))
                start(i) = start(i) + 1
            end do
        end do
        do i = 1, a%columns
            start(i + 1) = start(i + 1) + start(i)
        end do
        do j = 1, a%columns
            do k = a%start(j), a%start(j + 1) - 1
                i = max(position(a%index(k)), position(j))
                start(i) = start(i) - 1
                column(start(i)) = min(position(a%index(k)), position(j))
                origin(start(i)) = k
            end do
        end do
    end subroutine sort_by_rows

    !> Row i of L is in the supernodes on the paths from its entries in the matrix up to its own.
    !> Count the rows of each supernode, and if `record`, list them and place the entries.
    pure subroutine trace_rows(self, node_of, start, column, origin, record, stat)
        type(ldl_analysis), intent(inout) :: self
        integer, intent(in), contiguous :: node_of(:), start(:), column(:), origin(:)
        logical, intent(in) :: record
        integer, intent(out) :: stat
        ! The last row to have reached a supernode, and its place among the columns and rows there.
        integer, allocatable :: reached(:), slot(:)
        integer :: i, k, s, p, at

        allocate (reached(size(self%nodes)), slot(size(self%nodes)), source=0, stat=stat)
        if (stat /= 0) return
        do i = 1, self%n
            reached(node_of(i)) = i
            slot(node_of(i)) = slot(node_of(i)) + 1
            do k = start(i), start(i + 1) - 1
                s = node_of(column(k))
                do while (reached(s) /= i)
                    reached(s) = i
                    slot(s) = slot(s) + 1
                    p = self%nodes(s)%parent
                    if (record) then
                        at = self%nodes(s)%index + slot(s) - self%nodes(s)%width
                        self%row(at) = i
                        self%relative(at) = slot(p) + merge(0, 1, reached(p) == i)
                    end if
                    s = p
                end do
                if (.not. record) cycle
                s = node_of(column(k))
                associate (node => self%nodes(s))
                    self%place(origin(k)) = node%panel + slot(s) + &
                        (column(k) - node%column - 1)*(node%width + node%rows)
                end associate
            end do
        end do
        do s = 1, size(self%nodes)
            self%nodes(s)%rows = slot(s) - self%nodes(s)%width
        end do
    end subroutine trace_rows

end module thalweg_ldl_analysis
