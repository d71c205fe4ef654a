!> The layout of WRRRN and WRIRN: a centred title, numbered rows and columns, and as many columns
!> in a block as fit a line. A single row or column goes without its number.
module thalweg_imsl_tables
    use thalweg_imsl_errors, only: clear_error, refuse, too_few
    use thalweg_imsl_settings, only: for_output, unit_number
    use thalweg_kinds, only: dp, is_finite
    use thalweg_text, only: text
    implicit none
    private
    public :: table_is_valid, is_shown, print_table

    integer, parameter :: line_width = 78, gap = 2, significant_digits = 4, edit_length = 16
    !> The powers of ten between which fixed notation is no longer than scientific notation.
    integer, parameter :: least_fixed = -3, greatest_fixed = 6

contains

    !> Check the arguments, and raise the error if there is one.
    logical function table_is_valid(routine, nra, nca, lda, itring) result(valid)
        character(len=*), intent(in) :: routine
        integer, intent(in) :: nra, nca, lda, itring

        valid = .false.
        if (too_few(routine, "NRA", nra, 0)) return
        if (too_few(routine, "NCA", nca, 0)) return
        if (too_few(routine, "LDA", lda, nra)) return
        if (itring < -2 .or. itring > 2) then
            call refuse(routine, "ITRING is "//trim(text(itring))//", but must be from -2 to 2.")
        else
            valid = .true.
            call clear_error()
        end if
    end function table_is_valid

    !> ITRING is 0 for all of a matrix, 1 and -1 for its upper and lower triangle, and 2 and -2
    !> for those without the diagonal.
    elemental logical function is_shown(row, column, itring)
        integer, intent(in) :: row, column, itring
        is_shown = itring == 0 .or. sign(1, itring)*(column - row) >= abs(itring) - 1
    end function is_shown

    !> Print a matrix whose hidden elements are zero. `whole` says that it holds integers.
    subroutine print_table(title, a, itring, whole)
        character(len=*), intent(in) :: title
        real(dp), intent(in) :: a(:, :)
        integer, intent(in) :: itring
        logical, intent(in) :: whole
        character(len=line_width) :: line
        character(len=edit_length) :: edit
        integer :: margin, width, across, first, last, i, j, unit

        unit = unit_number(for_output)
        call choose_notation(a, whole, edit, width)
        width = gap + max(width, len_trim(text(size(a, 2))))
        margin = merge(len_trim(text(size(a, 1))), 0, size(a, 1) > 1)
        across = min((line_width - margin)/width, size(a, 2))
        write (unit, "(/, 2a)") repeat(" ", max(0, margin + across*width - len_trim(title))/2), &
            trim(title)
        if (size(a) == 0) return

        do first = 1, size(a, 2), across
            last = min(first + across - 1, size(a, 2))
            if (first > 1) write (unit, "(a)") ""
            line = ""
            do j = first, last
                call place(text(j), margin + (j - first + 1)*width)
            end do
            if (size(a, 2) > 1) write (unit, "(a)") trim(line)
            do i = 1, size(a, 1)
                if (.not. any(is_shown(i, [first, last], itring))) cycle
                line = ""
                if (margin > 0) call place(text(i), margin)
                do j = first, last
                    if (.not. is_shown(i, j, itring)) cycle
                    call place(cell(a(i, j), edit, whole), margin + (j - first + 1)*width)
                end do
                write (unit, "(a)") trim(line)
            end do
        end do

    contains

        subroutine place(word, right_edge)
            character(len=*), intent(in) :: word
            integer, intent(in) :: right_edge
            line(right_edge - len_trim(word) + 1:right_edge) = word
        end subroutine place

    end subroutine print_table

    !> One format for all elements, which shows four digits of the largest, and the width it needs.
    subroutine choose_notation(a, whole, edit, width)
        real(dp), intent(in) :: a(:, :)
        logical, intent(in) :: whole
        character(len=edit_length), intent(out) :: edit
        integer, intent(out) :: width
        real(dp) :: largest
        integer :: power, i, j

        largest = maxval(abs(a), mask=is_finite(a))
        power = 0
        if (largest > 0) power = floor(log10(largest))
        if (whole .or. (power >= least_fixed .and. power <= greatest_fixed)) then
            edit = "(f24."//trim(text(merge(0, max(0, significant_digits - 1 - power), whole)))//")"
        else if (largest > 9e99_dp .or. any(a /= 0 .and. abs(a) < 1e-99_dp)) then
            edit = "(es24.3e3)"
        else
            edit = "(es24.3)"
        end if
        width = 1
        do j = 1, size(a, 2)
            do i = 1, size(a, 1)
                width = max(width, len_trim(cell(a(i, j), edit, whole)))
            end do
        end do
    end subroutine choose_notation

    character(len=24) function cell(number, edit, whole)
        real(dp), intent(in) :: number
        character(len=*), intent(in) :: edit
        logical, intent(in) :: whole

        write (cell, edit) number
        cell = adjustl(cell)
        if (whole) cell(len_trim(cell):) = ""
        ! What rounds to zero has no sign worth showing.
        if (cell(1:1) == "-" .and. verify(cell, "-0. ") == 0) cell = cell(2:)
    end function cell

end module thalweg_imsl_tables
