!> The record of presolve's steps, with what postsolve needs to undo each.
module thalweg_presolve_journal
    use thalweg_kinds, only: dp
    use thalweg_presolve_model, only: editable_program
    use thalweg_sparse_storage, only: packed_vector
    implicit none
    private

    !> The kinds of step. The reductions that take them say what they mean. A row that cannot
    !> bind is dropped without a step.
    integer, parameter, public :: fixed_column = 1, forcing_row = 2, singleton_row = 3, &
        tight_row = 4, slack_column = 5, substitution = 6, moved_bounds = 7, parallel_row = 8
    !> The side of a variable with equal bounds, which only its reduced cost can tell.
    integer, parameter, public :: either_side = -1

    type, public :: step
        integer :: kind = 0, row = 0, column = 0
        !> A second row or column.
        integer :: other = 0
        !> at_lower, at_upper, at_zero or either_side.
        integer :: side = either_side
        !> Whether the step tightened a lower bound, and an upper one.
        logical :: new_lower = .false., new_upper = .false.
        !> The entry in the row and column, and the one in the other column.
        real(dp) :: pivot = 0, other_pivot = 0
        !> The value of the column or row, and the column's cost.
        real(dp) :: value = 0, cost = 0
        !> The row as it was lies in entries first:middle, and the column in middle + 1:last.
        integer :: first = 1, middle = 0, last = 0
    end type step

    type, public :: journal
        type(step), allocatable :: steps(:)
        integer :: count = 0
        type(packed_vector) :: entries
        !> Which rows and columns the reduced problem has.
        logical, allocatable :: row_kept(:), column_kept(:)
        !> Nonzero once an allocation has failed.
        integer :: stat = 0
    contains
        procedure, non_overridable :: record
    end type journal

contains

    !> Add a step, with its row, its column, or both, as they stand in the model. The entry that
    !> they have in common is left out.
    pure subroutine record(self, new, model, with_row, with_column)
        class(journal), intent(inout) :: self
        type(step), intent(in) :: new
        type(editable_program), intent(in) :: model
        logical, intent(in), optional :: with_row, with_column
        integer :: e, k

        call make_room(self)
        k = self%entries%count
        if (present(with_row)) k = k + model%rows%length(new%row)
        if (present(with_column)) k = k + model%columns%length(new%column)
        call self%entries%reserve(k, self%stat)
        if (self%stat /= 0) return
        self%count = self%count + 1
        self%steps(self%count) = new
        self%steps(self%count)%first = self%entries%count + 1
        e = 0
        if (present(with_row)) e = model%rows%head(new%row)
        do while (e /= 0)
            associate (entry => model%entries(e))
                if (entry%column /= new%column) call keep(self%entries, entry%column, entry%value)
            end associate
            e = model%entries(e)%right
        end do
        self%steps(self%count)%middle = self%entries%count
        if (present(with_column)) e = model%columns%head(new%column)
        do while (e /= 0)
            associate (entry => model%entries(e))
                if (entry%row /= new%row) call keep(self%entries, entry%row, entry%value)
            end associate
            e = model%entries(e)%below
        end do
        self%steps(self%count)%last = self%entries%count
    end subroutine record

    pure subroutine keep(entries, index, value)
        type(packed_vector), intent(inout) :: entries
        integer, intent(in) :: index
        real(dp), intent(in) :: value

        entries%count = entries%count + 1
        entries%index(entries%count) = index
        entries%value(entries%count) = value
    end subroutine keep

    pure subroutine make_room(self)
        type(journal), intent(inout) :: self
        type(step), allocatable :: longer(:)

        if (self%stat /= 0) return
        if (allocated(self%steps)) then
            if (self%count < size(self%steps)) return
        end if
        allocate (longer(2*self%count + 64), stat=self%stat)
        if (self%stat /= 0) return
        if (self%count > 0) longer(:self%count) = self%steps
        call move_alloc(longer, self%steps)
    end subroutine make_room

end module thalweg_presolve_journal
