!> A sparse Hessian from differences of a gradient (Powell and Toint 1979), whose pattern is found
!> by moving ever smaller blocks of variables and seeing which elements of the gradient change.
!> Blocks that no element shares move together, so that takes some tens of calls for each factor of
!> four in n. A dense row is read from its column.
module thalweg_sparse_hessian
    use thalweg_colouring, only: colour_variables
    use thalweg_kinds, only: dp
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: entry_list
    implicit none
    private

    ! A row with more entries than this is dense, and only so many rows may be.
    integer, parameter :: longest_row = 64, most_dense_rows = 32
    ! The most groups to move: of blocks during the search, and of variables for each Hessian.
    integer, parameter :: most_block_colours = 400, most_colours = 160
    ! So few variables are not worth a search.
    integer, parameter :: few = 24

    type, abstract, public :: gradient_probe
    contains
        procedure(gradient_at), deferred :: evaluate
    end type gradient_probe

    abstract interface
        subroutine gradient_at(self, x, g, usable)
            import :: dp, gradient_probe
            implicit none
            class(gradient_probe), intent(inout) :: self
            real(dp), intent(in), contiguous :: x(:)
            real(dp), intent(out), contiguous :: g(:)
            logical, intent(out) :: usable
        end subroutine gradient_at
    end interface

    type, public :: sparse_hessian
        !> One of each pair of entries off the diagonal, on either side of it.
        type(sparse_matrix) :: matrix
        integer, allocatable, private :: colour(:)
        real(dp), allocatable, private :: point(:), sample(:)
    contains
        procedure, non_overridable :: find_pattern, evaluate
    end type sparse_hessian

contains

    !> Variable j moves from x(j) to moved(j). A pattern is not `found` if it is too dense or the
    !> gradient fails, and any earlier one then stays.
    subroutine find_pattern(self, probe, x, moved, found, stat)
        class(sparse_hessian), intent(inout) :: self
        class(gradient_probe), intent(inout) :: probe
        real(dp), intent(in), contiguous :: x(:), moved(:)
        logical, intent(out) :: found
        integer, intent(out) :: stat
        type(sparse_matrix) :: blocks
        real(dp), allocatable :: base(:)
        logical, allocatable :: dense(:)
        integer :: i, n, width

        n = size(x)
        found = .false.
        allocate (base(n), dense(n), stat=stat)
        if (stat == 0 .and. .not. allocated(self%point)) allocate (self%point(n), self%sample(n), &
            stat=stat)
        if (stat == 0) call blocks%create(merge(n, 1, n <= few), n, n*merge(n, 1, n <= few), stat)
        if (stat /= 0) return
        dense(:) = .false.
        do i = 1, n
            blocks%start(i + 1) = i*blocks%rows + 1
        end do
        do i = 1, blocks%nonzeros()
            blocks%index(i) = modulo(i - 1, blocks%rows) + 1
        end do
        blocks%value(:) = 1
        width = 1
        do while (width < n .and. n > few)
            width = 4*width
        end do
        found = .true.
        if (width > 1) call probe%evaluate(x, base, found)
        do while (width > 1 .and. found .and. stat == 0)
            width = width/4
            call split_blocks(self, probe, x, moved, base, width, blocks, dense, found, stat)
        end do
        if (found .and. stat == 0) call adopt(self, blocks, dense, found, stat)
    end subroutine find_pattern

    !> Column i of `blocks` lists the blocks on which element i depends. Quarter them, to `width`.
    subroutine split_blocks(self, probe, x, moved, base, width, blocks, dense, found, stat)
        type(sparse_hessian), intent(inout) :: self
        class(gradient_probe), intent(inout) :: probe
        real(dp), intent(in), contiguous :: x(:), moved(:), base(:)
        integer, intent(in) :: width
        type(sparse_matrix), intent(inout) :: blocks
        logical, intent(inout) :: dense(:), found
        integer, intent(out) :: stat
        type(entry_list) :: hits
        integer, allocatable :: colour(:)
        integer :: i, k, n, b, group, part, first, last

        n = size(x)
        call colour_variables(blocks, colour, stat)
        call hits%reserve(n, stat)
        if (stat /= 0) return
        found = maxval(colour) <= most_block_colours
        do group = 1, merge(maxval(colour), 0, found)
            do part = 1, 4
                self%point(:) = x
                do b = 1, size(colour)
                    if (colour(b) /= group) cycle
                    first = (4*(b - 1) + part - 1)*width + 1
                    last = min(n, first + width - 1)
                    self%point(first:last) = moved(first:last)
                end do
                if (all(self%point == x)) cycle
                call probe%evaluate(self%point, self%sample, found)
                call hits%reserve(n, stat)
                if (stat /= 0 .or. .not. found) return
                do i = 1, n
                    if (self%sample(i) == base(i)) cycle
                    do k = blocks%start(i), blocks%start(i + 1) - 1
                        b = 4*(blocks%index(k) - 1) + part
                        if (colour(blocks%index(k)) /= group .or. (b - 1)*width >= n) cycle
                        call hits%add(b, i, 1.0_dp)
                    end do
                end do
                ! The list must not grow with the square of n on the way to that verdict.
                found = hits%count/longest_row <= n + 4*most_dense_rows
                if (.not. found) return
            end do
        end do
        call gather(hits, (n - 1)/width + 1, n, blocks, stat)
        if (stat /= 0) return
        do i = 1, n
            if (blocks%start(i + 1) - blocks%start(i) <= longest_row) cycle
            dense(i) = .true.
            blocks%value(blocks%start(i):blocks%start(i + 1) - 1) = 0
        end do
        call blocks%tidy(stat)
        found = count(dense) <= most_dense_rows
    end subroutine split_blocks

    !> Make the pattern symmetric, colour it, and keep the entries that are to be computed.
    subroutine adopt(self, rows, dense, found, stat)
        type(sparse_hessian), intent(inout) :: self
        type(sparse_matrix), intent(inout) :: rows
        logical, intent(in) :: dense(:)
        logical, intent(out) :: found
        integer, intent(inout) :: stat
        type(entry_list) :: entries
        integer, allocatable :: colour(:)
        integer :: i, j, k, n

        n = size(dense)
        found = .false.
        call entries%reserve(2*rows%nonzeros() + n + most_dense_rows**2, stat)
        if (stat /= 0) return
        do i = 1, n
            call entries%add(i, i, 1.0_dp)
            do k = rows%start(i), rows%start(i + 1) - 1
                call entries%add(rows%index(k), i, 1.0_dp)
                if (.not. dense(rows%index(k))) call entries%add(i, rows%index(k), 1.0_dp)
            end do
            do j = i + 1, merge(n, 0, dense(i))
                if (dense(j)) call entries%add(j, i, 1.0_dp)
            end do
        end do
        call gather(entries, n, n, rows, stat)
        if (stat == 0) call colour_variables(rows, colour, stat)
        if (stat /= 0) return
        do j = 1, n
            if (dense(j)) colour(j) = maxval(colour) + 1
        end do
        found = maxval(colour) <= most_colours
        if (.not. found) return
        do i = 1, n
            do k = rows%start(i), rows%start(i + 1) - 1
                if (rows%index(k) < i .and. .not. dense(rows%index(k))) rows%value(k) = 0
            end do
        end do
        call rows%tidy(stat)
        if (stat == 0) call self%matrix%copy_of(rows, stat)
        if (stat == 0) self%matrix%value(:) = 0
        call move_alloc(colour, self%colour)
    end subroutine adopt

    subroutine gather(list, rows, columns, a, stat)
        type(entry_list), intent(in) :: list
        integer, intent(in) :: rows, columns
        type(sparse_matrix), intent(out) :: a
        integer, intent(out) :: stat

        call a%from_entries(rows, columns, list%row(:list%count), list%column(:list%count), &
            list%value(:list%count), stat)
        if (stat == 0) call a%tidy(stat)
    end subroutine gather

    !> The Hessian at x, where the gradient is g. Entries that cannot be had are zero.
    subroutine evaluate(self, probe, x, moved, g)
        class(sparse_hessian), intent(inout) :: self
        class(gradient_probe), intent(inout) :: probe
        real(dp), intent(in), contiguous :: x(:), moved(:), g(:)
        integer :: i, j, k, group
        logical :: usable

        self%matrix%value(:) = 0
        do group = 1, maxval(self%colour)
            self%point(:) = merge(moved, x, self%colour == group)
            if (all(self%point == x)) cycle
            call probe%evaluate(self%point, self%sample, usable)
            do i = 1, merge(size(x), 0, usable)
                do k = self%matrix%start(i), self%matrix%start(i + 1) - 1
                    j = self%matrix%index(k)
                    if (self%colour(j) /= group .or. moved(j) == x(j)) cycle
                    self%matrix%value(k) = (self%sample(i) - g(i))/(moved(j) - x(j))
                end do
            end do
        end do
    end subroutine evaluate

end module thalweg_sparse_hessian
