!> Sparse unit triangular systems, solved in a time that follows the nonzeros of the solution.
!>
!> A bit marks each element that may be nonzero. The unknowns are numbered in pivot order, so the
!> next mark is the next unknown, and no search of the graph is needed. Once a solve has done work
!> comparable with the order of the matrix it stops marking, and looks at every element.
module thalweg_sparse_triangle
    use thalweg_kinds, only: dp, int64
    use thalweg_sparse_storage, only: packed_vector, reserve
    implicit none
    private
    public :: mark, add_multiple

    !> An element this small, in a scaled problem, is what cancellation left of a zero.
    real(dp), parameter, public :: negligible = 1.0e-14_dp
    ! Marking stops after this many multiplications for each unknown.
    real(dp), parameter :: marking_budget = 0.5_dp
    ! Free places after each line of a triangle that will grow.
    integer, parameter :: line_margin = 4

    !> The right-hand side, which becomes the solution. It is zero between solves.
    type, public :: work_vector
        real(dp), allocatable :: value(:)
        integer(int64), allocatable :: marks(:)
        !> Whether every nonzero is marked.
        logical :: marked = .true.
    contains
        procedure, non_overridable :: create, load, gather, clear
    end type work_vector

    !> The entries off the diagonal. Line k, a column of the matrix that is solved with, lies in
    !> first(k):last(k), and may grow up to limit(k).
    type, public :: triangle
        integer, allocatable :: first(:), last(:), limit(:), index(:)
        real(dp), allocatable :: value(:)
        !> Marks the lines that have entries. None lies outside lowest:highest.
        integer(int64), allocatable :: filled(:)
        integer :: lowest = 1, highest = 0, used = 0
    contains
        procedure, non_overridable :: assemble, append, open_line, forward, backward
    end type triangle

contains

    pure subroutine mark(marks, k)
        integer(int64), intent(inout) :: marks(0:*)
        integer, value :: k
        marks(shiftr(k, 6)) = ibset(marks(shiftr(k, 6)), iand(k, 63))
    end subroutine mark

    subroutine create(self, length, stat)
        class(work_vector), intent(out) :: self
        integer, intent(in) :: length
        integer, intent(out) :: stat

        allocate (self%value(length), self%marks(0:length/64), stat=stat)
        if (stat /= 0) return
        self%value = 0
        self%marks = 0
    end subroutine create

    !> Add each element i of a vector to element place(i).
    pure subroutine load(self, vector, place)
        class(work_vector), intent(inout) :: self
        type(packed_vector), intent(in) :: vector
        integer, intent(in) :: place(*)
        integer :: i, k

        do k = 1, vector%count
            i = place(vector%index(k))
            self%value(i) = self%value(i) + vector%value(k)
            call mark(self%marks, i)
        end do
    end subroutine load

    !> Pack those of the first n elements that are not negligible.
    pure subroutine gather(self, n, vector)
        class(work_vector), intent(in) :: self
        integer, intent(in) :: n
        type(packed_vector), intent(inout) :: vector
        integer(int64) :: bits
        integer :: word, k, next

        next = 1
        if (self%marked) then
            do word = 0, n/64
                bits = self%marks(word)
                do while (bits /= 0)
                    k = 64*word + trailz(bits)
                    bits = iand(bits, bits - 1)
                    vector%index(next) = k
                    vector%value(next) = self%value(k)
                    next = next + merge(1, 0, abs(self%value(k)) > negligible)
                end do
            end do
        else
            do k = 1, n
                vector%index(next) = k
                vector%value(next) = self%value(k)
                next = next + merge(1, 0, abs(self%value(k)) > negligible)
            end do
        end if
        vector%count = next - 1
    end subroutine gather

    pure subroutine clear(self, n)
        class(work_vector), intent(inout) :: self
        integer, intent(in) :: n
        ! Up to this length, zeroing everything is quicker than following the marks.
        integer, parameter :: short = 2000
        integer :: word

        if (self%marked .and. n > short) then
            do word = 0, n/64
                if (self%marks(word) /= 0) self%value(max(1, 64*word):min(n, 64*word + 63)) = 0
            end do
        else
            self%value(:n) = 0
        end if
        self%marks(:n/64) = 0
        self%marked = .true.
    end subroutine clear

    !> Sort entries into the first n of `lines` lines. `spare` more entries can be added later.
    pure subroutine assemble(self, n, lines, line, index, value, spare, stat)
        class(triangle), intent(inout) :: self
        integer, intent(in) :: n, lines, spare
        integer, intent(in), contiguous :: line(:), index(:)
        real(dp), intent(in), contiguous :: value(:)
        integer, intent(inout) :: stat
        integer :: k, e, margin, length

        margin = merge(line_margin, 0, spare > 0)
        if (size(line) + int(margin, int64)*n + spare > huge(0)) stat = 1
        if (stat /= 0) return
        if (.not. allocated(self%filled)) allocate (self%filled(0:lines/64), stat=stat)
        call reserve(self%first, lines, stat)
        call reserve(self%last, lines, stat)
        call reserve(self%limit, lines, stat)
        call reserve(self%index, size(line) + margin*n + spare, stat)
        call reserve(self%value, size(line) + margin*n + spare, stat)
        if (stat /= 0) return
        self%filled = 0
        self%last(:n) = 0
        do e = 1, size(line)
            self%last(line(e)) = self%last(line(e)) + 1
        end do
        self%used = 0
        self%lowest = n + 1
        self%highest = 0
        do k = 1, n
            length = self%last(k)
            self%first(k) = self%used + 1
            self%last(k) = self%used
            self%used = self%used + length + margin
            self%limit(k) = self%used
            if (length > 0) call note_filled(self, k)
        end do
        do e = 1, size(line)
            k = self%last(line(e)) + 1
            self%last(line(e)) = k
            self%index(k) = index(e)
            self%value(k) = value(e)
        end do
    end subroutine assemble

    pure subroutine note_filled(self, k)
        type(triangle), intent(inout) :: self
        integer, intent(in) :: k

        call mark(self%filled, k)
        self%lowest = min(self%lowest, k)
        self%highest = max(self%highest, k)
    end subroutine note_filled

    !> Make line k an empty one with room for so many entries, if there is that much to spare.
    pure subroutine open_line(self, k, room)
        class(triangle), intent(inout) :: self
        integer, intent(in) :: k, room

        self%first(k) = self%used + 1
        self%last(k) = self%used
        if (room <= size(self%index) - self%used) self%used = self%used + room
        self%limit(k) = self%used
        self%filled(k/64) = ibclr(self%filled(k/64), modulo(k, 64))
    end subroutine open_line

    !> Add an entry to line k, which moves if it is full. `fits` turns false if there is no room.
    pure subroutine append(self, k, index, value, fits)
        class(triangle), intent(inout) :: self
        integer, value :: k, index
        real(dp), value :: value
        logical, intent(inout) :: fits
        integer :: e, first, length

        if (self%last(k) == self%limit(k)) then
            first = self%first(k)
            length = self%last(k) - first + 1
            if (2*length + line_margin > size(self%index) - self%used) then
                fits = .false.
                return
            end if
            do e = 1, length
                self%index(self%used + e) = self%index(first + e - 1)
                self%value(self%used + e) = self%value(first + e - 1)
            end do
            self%first(k) = self%used + 1
            self%last(k) = self%used + length
            self%used = self%used + 2*length + line_margin
            self%limit(k) = self%used
        end if
        if (self%last(k) < self%first(k)) call note_filled(self, k)
        self%last(k) = self%last(k) + 1
        self%index(self%last(k)) = index
        self%value(self%last(k)) = value
    end subroutine append

    !> Solve with a lower triangle of order n.
    pure subroutine forward(self, n, x)
        class(triangle), intent(in) :: self
        integer, intent(in) :: n
        type(work_vector), intent(inout) :: x
        integer(int64) :: bits
        integer :: word, bit, k, budget

        k = self%lowest - 1
        if (x%marked) then
            budget = int(marking_budget*n)
            words: do word = self%lowest/64, self%highest/64
                bits = iand(x%marks(word), self%filled(word))
                do while (bits /= 0)
                    bit = trailz(bits)
                    k = 64*word + bit
                    call eliminate_marking(k, self%first(k), self%last(k), self%index, self%value, &
                        x%value, x%marks, budget)
                    x%marked = budget >= 0
                    if (.not. x%marked) exit words
                    bits = iand(iand(x%marks(word), self%filled(word)), shiftl(-2_int64, bit))
                end do
            end do words
            if (x%marked) return
        end if
        call sweep(k + 1, self%highest, 1, self%first, self%last, self%index, self%value, x%value)
    end subroutine forward

    !> Solve with an upper triangle of order n.
    pure subroutine backward(self, n, x)
        class(triangle), intent(in) :: self
        integer, intent(in) :: n
        type(work_vector), intent(inout) :: x
        integer(int64) :: bits
        integer :: word, bit, k, budget

        k = self%highest + 1
        if (x%marked) then
            budget = int(marking_budget*n)
            words: do word = self%highest/64, self%lowest/64, -1
                bits = iand(x%marks(word), self%filled(word))
                do while (bits /= 0)
                    bit = 63 - leadz(bits)
                    k = 64*word + bit
                    call eliminate_marking(k, self%first(k), self%last(k), self%index, self%value, &
                        x%value, x%marks, budget)
                    x%marked = budget >= 0
                    if (.not. x%marked) exit words
                    bits = iand(iand(x%marks(word), self%filled(word)), not(shiftl(-1_int64, bit)))
                end do
            end do words
            if (x%marked) return
        end if
        call sweep(k - 1, self%lowest, -1, self%first, self%last, self%index, self%value, x%value)
    end subroutine backward

    pure subroutine eliminate_marking(k, first, last, index, value, x, marks, budget)
        integer, value :: k, first, last
        integer, intent(in) :: index(*)
        real(dp), intent(in) :: value(*)
        real(dp), intent(inout) :: x(*)
        integer(int64), intent(inout) :: marks(0:*)
        integer, intent(inout) :: budget
        real(dp) :: known
        integer :: e

        known = x(k)
        if (abs(known) <= negligible) return
        do e = first, last
            x(index(e)) = x(index(e)) - known*value(e)
            call mark(marks, index(e))
        end do
        budget = budget - (last - first + 1)
    end subroutine eliminate_marking

    pure subroutine sweep(from, to, step, first, last, index, value, x)
        integer, value :: from, to, step
        integer, intent(in) :: first(*), last(*), index(*)
        real(dp), intent(in) :: value(*)
        real(dp), intent(inout) :: x(*)
        real(dp) :: known
        integer :: k

        do k = from, to, step
            known = x(k)
            if (abs(known) <= negligible) cycle
            call add_multiple(-known, first(k), last(k), index, value, x)
        end do
    end subroutine sweep

    !> Add a multiple of a sparse line to x. Taking two entries at a time halves the tests, and lets
    !> both loads go ahead of the stores.
    pure subroutine add_multiple(multiple, first, last, index, value, x)
        real(dp), value :: multiple
        integer, value :: first, last
        integer, intent(in) :: index(*)
        real(dp), intent(in) :: value(*)
        real(dp), intent(inout) :: x(*)
        real(dp) :: one, other
        integer(int64) :: e

        do e = first, last - 1, 2
            one = x(index(e)) + multiple*value(e)
            other = x(index(e + 1)) + multiple*value(e + 1)
            x(index(e)) = one
            x(index(e + 1)) = other
        end do
        if (e == last) x(index(e)) = x(index(e)) + multiple*value(e)
    end subroutine add_multiple

end module thalweg_sparse_triangle
