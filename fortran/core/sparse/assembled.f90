!> A matrix that a user's procedure supplies again and again, kept with its columns sorted and
!> its repeated entries summed. The sorting is done once for each pattern.
module thalweg_assembled_matrix
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private

    type, extends(sparse_matrix), public :: assembled_matrix
        !> Where each entry given belongs. It is unallocated if they came in order.
        integer, allocatable, private :: slot(:)
    contains
        procedure, non_overridable :: assemble
    end type assembled_matrix

contains

    !> Take a well-formed matrix, or its transpose, and say whether the pattern has `changed`.
    subroutine assemble(self, given, transposed, changed, stat)
        class(assembled_matrix), intent(inout) :: self
        type(sparse_matrix), intent(in) :: given
        logical, intent(in) :: transposed
        logical, intent(out) :: changed
        integer, intent(out) :: stat

        stat = 0
        changed = .not. allocated(self%start)
        if (.not. changed) call take_values(self, given, transposed, changed)
        if (.not. changed) return
        if (allocated(self%slot)) deallocate (self%slot)
        if (is_sorted(given) .and. .not. transposed) then
            call self%sparse_matrix%copy_of(given, stat)
        else
            call sort(self, given, transposed, stat)
            if (stat == 0) call take_values(self, given, transposed, changed)
            changed = .true.
        end if
    end subroutine assemble

    pure subroutine take_values(self, given, transposed, misfit)
        class(assembled_matrix), intent(inout) :: self
        type(sparse_matrix), intent(in) :: given
        logical, intent(in) :: transposed
        logical, intent(out) :: misfit
        integer :: j, k, n, at, column

        n = given%nonzeros()
        if (.not. allocated(self%slot)) then
            misfit = count(self%start /= given%start(:given%columns + 1)) > 0
            if (.not. misfit) misfit = count(self%index(:n) /= given%index(:n)) > 0
            if (.not. misfit) self%value(:n) = given%value(:n)
            return
        end if
        misfit = n /= size(self%slot)
        if (misfit) return
        self%value(:) = 0
        do j = 1, given%columns
            do k = given%start(j), given%start(j + 1) - 1
                at = self%slot(k)
                column = merge(given%index(k), j, transposed)
                misfit = self%index(at) /= merge(j, given%index(k), transposed) .or. &
                    at < self%start(column) .or. at >= self%start(column + 1)
                if (misfit) return
                self%value(at) = self%value(at) + given%value(k)
            end do
        end do
    end subroutine take_values

    pure logical function is_sorted(a)
        type(sparse_matrix), intent(in) :: a
        integer :: j, k

        is_sorted = .false.
        do j = 1, a%columns
            do k = a%start(j) + 1, a%start(j + 1) - 1
                if (a%index(k) <= a%index(k - 1)) return
            end do
        end do
        is_sorted = .true.
    end function is_sorted

    !> Transposition sorts. Each entry carries its own number through it, as its value.
    subroutine sort(self, given, transposed, stat)
        class(assembled_matrix), intent(inout) :: self
        type(sparse_matrix), intent(in) :: given
        logical, intent(in) :: transposed
        integer, intent(out) :: stat
        type(sparse_matrix) :: numbered
        integer :: j, k, first, kept

        call self%sparse_matrix%copy_of(given, stat)
        if (stat == 0) allocate (self%slot(given%nonzeros()), stat=stat)
        if (stat /= 0) return
        do k = 1, given%nonzeros()
            self%value(k) = k
        end do
        call numbered%transpose_of(self%sparse_matrix, stat)
        if (stat == 0 .and. transposed) call self%sparse_matrix%copy_of(numbered, stat)
        if (stat == 0 .and. .not. transposed) call self%sparse_matrix%transpose_of(numbered, stat)
        if (stat /= 0) return
        kept = 0
        do j = 1, self%columns
            first = self%start(j)
            self%start(j) = kept + 1
            do k = first, self%start(j + 1) - 1
                if (k == first) then
                    kept = kept + 1
                else if (self%index(k) /= self%index(kept)) then
                    kept = kept + 1
                end if
                self%index(kept) = self%index(k)
                self%slot(int(self%value(k))) = kept
            end do
        end do
        self%start(self%columns + 1) = kept + 1
    end subroutine sort

end module thalweg_assembled_matrix
