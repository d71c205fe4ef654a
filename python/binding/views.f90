!> The caller's NumPy arrays, unconverted and in either order: see views.c.
module thalweg_views
    use, intrinsic :: iso_c_binding, only: c_f_pointer, c_int, c_ptr
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: view_arrays, is_absent, is_vector, is_matrix, copy_vector, copy_transpose

    type, bind(c), public :: array_view
        type(c_ptr) :: data
        !> The rank is negative unless the object is a contiguous vector or matrix of doubles.
        integer(c_int) :: rank, rows, columns, by_rows
    end type array_view

    integer, parameter :: absent = -1

    interface
        subroutine view_arrays(session, count, views) bind(c, name="thalweg_view_arrays")
            import :: array_view, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            integer(c_int), value :: count
            type(array_view), intent(out) :: views(count)
        end subroutine view_arrays
    end interface

contains

    !> Whether the object is None.
    pure logical function is_absent(view)
        type(array_view), intent(in) :: view
        is_absent = view%rank == absent
    end function is_absent

    pure logical function is_vector(view, elements)
        type(array_view), intent(in) :: view
        integer, intent(in) :: elements
        is_vector = view%rank == 1 .and. view%rows == elements
    end function is_vector

    pure logical function is_matrix(view, rows, columns)
        type(array_view), intent(in) :: view
        integer, intent(in) :: rows, columns
        is_matrix = view%rank == 2 .and. view%rows == rows .and. view%columns == columns
    end function is_matrix

    !> None leaves the copy as it is.
    subroutine copy_vector(view, copy)
        type(array_view), intent(in) :: view
        real(dp), intent(inout) :: copy(view%rows)
        real(dp), pointer, contiguous :: elements(:)

        if (view%rows == 0) return
        call c_f_pointer(view%data, elements, [view%rows])
        copy = elements
    end subroutine copy_vector

    !> The transpose is what an array in NumPy's usual order holds already.
    subroutine copy_transpose(view, copy)
        type(array_view), intent(in) :: view
        real(dp), intent(inout) :: copy(view%columns, view%rows)
        real(dp), pointer, contiguous :: elements(:, :)

        if (view%rows == 0) return
        if (view%by_rows /= 0) then
            call c_f_pointer(view%data, elements, [view%columns, view%rows])
            copy = elements
        else
            call c_f_pointer(view%data, elements, [view%rows, view%columns])
            copy = transpose(elements)
        end if
    end subroutine copy_transpose

end module thalweg_views
