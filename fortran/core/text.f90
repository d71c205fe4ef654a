!> Numbers as text, for messages. No function here or elsewhere returns a deferred-length string:
!> gfortran keeps the length of such a result in static storage, which threads would share.
module thalweg_text
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: text

    !> A number, left-adjusted and padded: use trim(text(n)).
    interface text
        module procedure integer_text, real_text
    end interface text

contains

    pure character(len=12) function integer_text(number)
        integer, intent(in) :: number
        write (integer_text, "(i0)") number
    end function integer_text

    pure character(len=16) function real_text(number, digits)
        real(dp), intent(in) :: number
        integer, intent(in), optional :: digits

        write (real_text, "(1pg0.6)") number
        if (present(digits)) write (real_text, "(1pg0."//trim(integer_text(digits))//")") number
    end function real_text

end module thalweg_text
