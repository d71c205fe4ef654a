!> Sparse matrices on their way from Python, and back.
module thalweg_python_matrices
    use, intrinsic :: iso_c_binding, only: c_f_pointer, c_ptr
    use thalweg_bridge, only: thalweg_call_sparse
    use thalweg_kinds, only: dp
    use thalweg_link, only: python_link
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: function_problem
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: reserve
    implicit none
    private
    public :: take_matrix, call_for_matrix, put_matrix

    ! The forms of a matrix; thalweg/_inputs/matrices.py has the same numbers.
    integer, parameter, public :: by_columns = 0, by_entries = 1, dense = 2

contains

    !> Python has checked the lengths, and the ranges of the indices.
    subroutine take_matrix(form, m, n, places, rows, values, a, outcome)
        integer, intent(in) :: form, m, n, places(:), rows(:)
        real(dp), intent(in), contiguous, target :: values(:)
        type(sparse_matrix), intent(out) :: a
        class(solver_outcome), intent(inout) :: outcome
        real(dp), pointer :: by_rows(:, :)
        integer, allocatable :: columns(:)
        integer :: stat

        select case (form)
        case (by_columns)
            call a%create(m, n, size(values), stat)
            if (stat == 0) then
                a%start(:) = places + 1
                a%index(:) = rows
                a%value(:) = values
            end if
        case (by_entries)
            allocate (columns(size(places)), stat=stat)
            if (stat == 0) columns(:) = places + 1
            if (stat == 0) call a%from_entries(m, n, rows, columns, values, stat)
        case default
            by_rows(1:n, 1:m) => values
            call a%from_dense(transpose(by_rows), stat)
        end select
        call outcome%check_allocation(stat)
        if (stat == 0 .and. form /= dense) a%index(:) = a%index + 1
    end subroutine take_matrix

    !> Call a function that _callbacks/sparse.py wraps. Its rows, of this length, become the columns
    !> of `a`. Failure asks the problem to stop.
    subroutine call_for_matrix(link, problem, index, x, length, a)
        type(python_link), intent(in) :: link
        class(function_problem), intent(inout) :: problem
        integer, intent(in) :: index, length
        real(dp), intent(in), contiguous :: x(:)
        type(sparse_matrix), intent(inout) :: a
        type(c_ptr) :: data(3)
        integer, pointer, contiguous :: starts(:), indices(:)
        real(dp), pointer, contiguous :: values(:)
        integer :: sizes(3), stat

        if (thalweg_call_sparse(link%session, index, size(x), x, data, sizes) /= 0) then
            problem%stop_requested = .true.
            return
        end if
        stat = 0
        call reserve(a%start, sizes(1), stat)
        call reserve(a%index, sizes(2), stat)
        call reserve(a%value, sizes(2), stat)
        call link%check_allocation(stat)
        if (stat /= 0) problem%stop_requested = .true.
        if (stat /= 0) return
        call c_f_pointer(data(1), starts, sizes(1:1))
        call c_f_pointer(data(2), indices, sizes(2:2))
        call c_f_pointer(data(3), values, sizes(2:2))
        a%rows = length
        a%columns = sizes(1) - 1
        a%start(:sizes(1)) = starts + 1
        a%index(:sizes(2)) = indices + 1
        a%value(:sizes(2)) = values
    end subroutine call_for_matrix

    !> Put the three arrays, with their indices from 1, if there is a matrix.
    subroutine put_matrix(link, name, a)
        type(python_link), intent(in) :: link
        character(len=*), intent(in) :: name
        type(sparse_matrix), intent(in) :: a

        if (.not. allocated(a%start)) return
        call link%put(name//"_starts", a%start(:a%columns + 1))
        call link%put(name//"_indices", a%index(:a%nonzeros()))
        call link%put(name//"_values", a%value(:a%nonzeros()))
    end subroutine put_matrix

end module thalweg_python_matrices
