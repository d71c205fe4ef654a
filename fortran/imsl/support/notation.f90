!> How the printing routines write a number: in a notation chosen to suit, or by a caller's format.
module thalweg_imsl_notation
    use thalweg_kinds, only: dp, is_finite
    use thalweg_text, only: text
    implicit none
    private
    public :: notation_for, cell, read_format, squeezed

    integer, parameter, public :: cell_length = 64, usual_digits = 4

    type, public :: notation
        character(len=24) :: edit = ""
        !> Whether the decimal point is dropped, and the least width.
        logical :: whole = .false.
        integer :: width = 0
    end type notation

    !> The powers of ten between which fixed notation is no longer than scientific notation.
    integer, parameter :: least_fixed = -3, greatest_fixed = 6

contains

    !> One notation for all elements, which shows so many digits of the largest.
    type(notation) function notation_for(a, digits, whole) result(chosen)
        real(dp), intent(in) :: a(:, :, :)
        integer, intent(in) :: digits
        logical, intent(in) :: whole
        real(dp) :: largest
        integer :: power

        largest = maxval(abs(a), mask=is_finite(a))
        power = 0
        if (largest > 0) power = floor(log10(largest))
        chosen%whole = whole
        if (whole .or. (power >= least_fixed .and. power <= greatest_fixed)) then
            chosen%edit = "(f40."//trim(text(merge(0, max(0, digits - 1 - power), whole)))//")"
        else if (largest > 9e99_dp .or. any(a /= 0 .and. abs(a) < 1e-99_dp)) then
            chosen%edit = "(es40."//trim(text(digits - 1))//"e3)"
        else
            chosen%edit = "(es40."//trim(text(digits - 1))//")"
        end if
    end function notation_for

    !> The number, left-adjusted. It is blank if the notation is not valid.
    character(len=cell_length) function cell(number, style)
        real(dp), intent(in) :: number
        type(notation), intent(in) :: style
        integer :: failure

        write (cell, style%edit, iostat=failure) number
        if (failure /= 0) cell = ""
        cell = adjustl(cell)
        if (style%whole .and. index(cell, ". ") > 0) cell(len_trim(cell):) = ""
        ! What rounds to zero has no sign worth showing.
        if (cell(1:1) == "-" .and. verify(cell, "-0. ") == 0) cell = cell(2:)
    end function cell

    !> A notation for each column of A, from a format that is used again as often as need be.
    subroutine read_format(fmt, a, styles, valid)
        character(len=*), intent(in) :: fmt
        real(dp), intent(in) :: a(:, :, :)
        type(notation), intent(out) :: styles(:)
        logical, intent(out) :: valid
        character(len=len(fmt)) :: packed
        integer :: found, j

        packed = squeezed(fmt)
        found = 0
        valid = packed(1:1) == "("
        if (valid) call expand(trim(packed), styles, found, valid)
        valid = valid .and. (found > 0 .or. size(styles) == 0)
        if (.not. valid) return
        do j = 1, found
            call resolve(styles(j), a(:, j::found, :), valid)
            styles(j::found) = styles(j)
            if (.not. valid) return
        end do
    end subroutine read_format

    !> Append the descriptors of a list, with counts and groups written out, while there is room.
    pure recursive subroutine expand(list, styles, found, valid)
        character(len=*), intent(in) :: list
        type(notation), intent(inout) :: styles(:)
        integer, intent(inout) :: found
        logical, intent(inout) :: valid
        integer :: first, last, depth, body, times, k, failure

        first = 1
        do while (first <= len(list) .and. valid)
            depth = 0
            do last = first, len(list)
                if (list(last:last) == "," .and. depth == 0) exit
                depth = depth + index("(", list(last:last)) - index(")", list(last:last))
            end do
            last = last - 1
            body = first - 1 + verify(list(first:last), "0123456789")
            valid = depth == 0 .and. body >= first
            if (.not. valid) return
            if (list(body:body) == "P") body = first
            times = 1
            failure = 0
            if (body > first) read (list(first:body - 1), *, iostat=failure) times
            valid = failure == 0
            do k = 1, min(times, size(styles) - found)
                if (list(body:body) == "(") then
                    call expand(list(body + 1:last - 1), styles, found, valid)
                else if (scan(list(last:last), "XP") == 0 .and. found < size(styles)) then
                    found = found + 1
                    styles(found)%edit = list(body:last)
                end if
            end do
            first = last + 2
        end do
    end subroutine expand

    !> Turn a descriptor into the notation for the columns that it governs.
    subroutine resolve(style, columns, valid)
        type(notation), intent(inout) :: style
        real(dp), intent(in) :: columns(:, :, :)
        logical, intent(out) :: valid
        integer, parameter :: most_digits = 20
        character(len=len(style%edit)) :: sizes
        integer :: letter, width, digits, failure

        letter = scan(style%edit, "FEDGVWI")
        valid = letter > 0
        if (.not. valid) return
        sizes = style%edit(letter + verify(style%edit(letter + 1:)//" ", "SN"):)
        digits = 0
        read (sizes(:scan(sizes//" ", ". ") - 1), *, iostat=failure) width
        if (failure == 0 .and. scan(style%edit, "VW") > 0) then
            read (sizes(index(sizes, ".") + 1:), *, iostat=failure) digits
        end if
        valid = failure == 0
        if (.not. valid) return
        select case (style%edit(letter:letter))
        case ("V", "W")
            style = notation_for(columns, max(1, min(digits, most_digits)), &
                style%edit(letter:letter) == "W" .and. &
                all(columns == aint(columns) .and. abs(columns) < 10.0_dp**greatest_fixed))
        case ("I")
            style = notation_for(columns, 1, .true.)
        case default
            style%edit = "("//trim(style%edit)//")"
        end select
        style%width = width
        valid = width <= cell_length
        if (valid) valid = cell(0.0_dp, style) /= ""
    end subroutine resolve

    !> The text in upper case, with its blanks moved to the end.
    pure function squeezed(words)
        character(len=*), intent(in) :: words
        character(len=len(words)) :: squeezed
        integer, parameter :: to_lower = iachar("a") - iachar("A")
        integer :: i, length, code

        squeezed = ""
        length = 0
        do i = 1, len(words)
            if (words(i:i) == " ") cycle
            length = length + 1
            code = iachar(words(i:i))
            if (code >= iachar("a") .and. code <= iachar("z")) code = code - to_lower
            squeezed(length:length) = achar(code)
        end do
    end function squeezed

end module thalweg_imsl_notation
