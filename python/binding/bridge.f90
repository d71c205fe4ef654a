!> Interfaces to the C side of a session. Entries use them through thalweg_link.
module thalweg_bridge
    use, intrinsic :: iso_c_binding, only: c_char, c_double, c_int, c_intptr_t, c_ptr
    implicit none
    private
    public :: thalweg_begin, thalweg_end, thalweg_interrupted, thalweg_no_memory
    public :: thalweg_looks_ahead, thalweg_has_callback, thalweg_call, thalweg_output_size
    public :: thalweg_observe, thalweg_expect, thalweg_get_number, thalweg_get_array
    public :: thalweg_put_real, thalweg_put_integer, thalweg_put_text, thalweg_put_array
    public :: thalweg_put_scalar, thalweg_is_observed, thalweg_copies_x
    public :: thalweg_returns_sparse, thalweg_call_sparse

    interface
        subroutine thalweg_begin(session) bind(c)
            import :: c_ptr
            implicit none
            type(c_ptr), value :: session
        end subroutine thalweg_begin

        subroutine thalweg_end(session) bind(c)
            import :: c_ptr
            implicit none
            type(c_ptr), value :: session
        end subroutine thalweg_end

        integer(c_int) function thalweg_interrupted(session) bind(c)
            import :: c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
        end function thalweg_interrupted

        subroutine thalweg_no_memory(session) bind(c)
            import :: c_ptr
            implicit none
            type(c_ptr), value :: session
        end subroutine thalweg_no_memory

        integer(c_int) function thalweg_is_observed(session) bind(c)
            import :: c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
        end function thalweg_is_observed

        integer(c_int) function thalweg_copies_x(session) bind(c)
            import :: c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
        end function thalweg_copies_x

        integer(c_int) function thalweg_looks_ahead(session) bind(c)
            import :: c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
        end function thalweg_looks_ahead

        integer(c_int) function thalweg_has_callback(session, index) bind(c)
            import :: c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            integer(c_int), value :: index
        end function thalweg_has_callback

        integer(c_int) function thalweg_call(session, index, n, x, rows, columns, out) bind(c)
            import :: c_double, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            integer(c_int), value :: index, n, rows, columns
            real(c_double), intent(in) :: x(*)
            real(c_double), intent(out) :: out(*)
        end function thalweg_call

        integer(c_int) function thalweg_output_size(session, index, n, x) bind(c)
            import :: c_double, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            integer(c_int), value :: index, n
            real(c_double), intent(in) :: x(*)
        end function thalweg_output_size

        integer(c_int) function thalweg_returns_sparse(session, index, n, x) bind(c)
            import :: c_double, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            integer(c_int), value :: index, n
            real(c_double), intent(in) :: x(*)
        end function thalweg_returns_sparse

        integer(c_int) function thalweg_call_sparse(session, index, n, x, data, sizes) bind(c)
            import :: c_double, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            integer(c_int), value :: index, n
            real(c_double), intent(in) :: x(*)
            type(c_ptr), intent(out) :: data(3)
            integer(c_int), intent(out) :: sizes(3)
        end function thalweg_call_sparse

        integer(c_int) function thalweg_observe(session, n, x, iteration, calls, f, optimality, &
            violation) bind(c)
            import :: c_double, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            integer(c_int), value :: n, iteration, calls
            real(c_double), intent(in) :: x(*)
            real(c_double), value :: f, optimality, violation
        end function thalweg_observe

        integer(c_int) function thalweg_expect(session, n, x, moved) bind(c)
            import :: c_double, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            integer(c_int), value :: n
            real(c_double), intent(in) :: x(*), moved(*)
        end function thalweg_expect

        integer(c_int) function thalweg_get_number(session, name, length, number) bind(c)
            import :: c_char, c_double, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            character(kind=c_char), intent(in) :: name(*)
            integer(c_int), value :: length
            real(c_double), intent(out) :: number
        end function thalweg_get_number

        type(c_ptr) function thalweg_get_array(session, name, length, elements) bind(c)
            import :: c_char, c_int, c_intptr_t, c_ptr
            implicit none
            type(c_ptr), value :: session
            character(kind=c_char), intent(in) :: name(*)
            integer(c_int), value :: length
            integer(c_intptr_t), intent(out) :: elements
        end function thalweg_get_array

        subroutine thalweg_put_real(session, name, length, number) bind(c)
            import :: c_char, c_double, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            character(kind=c_char), intent(in) :: name(*)
            integer(c_int), value :: length
            real(c_double), value :: number
        end subroutine thalweg_put_real

        subroutine thalweg_put_scalar(session, name, length, number) bind(c)
            import :: c_char, c_double, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            character(kind=c_char), intent(in) :: name(*)
            integer(c_int), value :: length
            real(c_double), value :: number
        end subroutine thalweg_put_scalar

        subroutine thalweg_put_integer(session, name, length, number, is_logical) bind(c)
            import :: c_char, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            character(kind=c_char), intent(in) :: name(*)
            integer(c_int), value :: length, number, is_logical
        end subroutine thalweg_put_integer

        subroutine thalweg_put_text(session, name, length, text, characters) bind(c)
            import :: c_char, c_int, c_ptr
            implicit none
            type(c_ptr), value :: session
            character(kind=c_char), intent(in) :: name(*), text(*)
            integer(c_int), value :: length, characters
        end subroutine thalweg_put_text

        subroutine thalweg_put_array(session, name, length, data, rank, extents, is_integer) bind(c)
            import :: c_char, c_int, c_intptr_t, c_ptr
            implicit none
            type(c_ptr), value :: session
            character(kind=c_char), intent(in) :: name(*)
            integer(c_int), value :: length, rank, is_integer
            type(*), intent(in) :: data(*)
            integer(c_intptr_t), intent(in) :: extents(*)
        end subroutine thalweg_put_array
    end interface

end module thalweg_bridge
