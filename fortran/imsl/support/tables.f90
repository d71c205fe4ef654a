!> The layout of the printing routines: a centred title, labelled rows and columns, and as many
!> columns in a block as fit a line. A single row or column goes without its number.
module thalweg_imsl_tables
    use thalweg_imsl_errors, only: clear_error, out_of_memory, refuse, too_few
    use thalweg_imsl_notation, only: cell, cell_length, notation, notation_for, read_format, &
        usual_digits
    use thalweg_imsl_settings, only: for_output, unit_number
    use thalweg_kinds, only: dp
    use thalweg_text, only: text
    implicit none
    private
    public :: table_is_valid, is_shown, is_keyword, print_table, print_labelled

    integer, parameter :: line_width = 78, gap = 2

    !> Row 0 and column 0 hold the labels.
    type :: table
        character(len=cell_length), allocatable :: cells(:, :)
        integer, allocatable :: widths(:)
    end type table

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

    !> Whether a first label says what becomes of them all.
    pure logical function is_keyword(label)
        character(len=*), intent(in) :: label
        is_keyword = label == "NONE" .or. label == "NUMBER"
    end function is_keyword

    !> Print a matrix whose hidden elements are zero. A second plane holds imaginary parts, and
    !> `whole` says that it holds integers.
    subroutine print_table(routine, title, a, itring, whole)
        character(len=*), intent(in) :: routine, title
        real(dp), intent(in) :: a(:, :, :)
        integer, intent(in) :: itring
        logical, intent(in) :: whole
        type(table) :: page
        type(notation) :: style
        character(len=cell_length) :: imaginary
        integer :: i, j, width

        if (.not. numbered(routine, size(a, 1), size(a, 2), page)) return
        style = notation_for(a, usual_digits, whole)
        width = 0
        do j = 1, size(a, 2)
            do i = 1, size(a, 1)
                page%cells(i, j) = cell(a(i, j, 1), style)
                if (size(a, 3) == 1) cycle
                width = max(width, len_trim(cell(-abs(a(i, j, 1)), style)), &
                    len_trim(cell(-abs(a(i, j, 2)), style)))
            end do
        end do
        do j = 1, merge(size(a, 2), 0, size(a, 3) > 1)
            do i = 1, size(a, 1)
                imaginary = cell(a(i, j, 2), style)
                page%cells(i, j) = "("//adjustr(page%cells(i, j)(:width))//","// &
                    adjustr(imaginary(:width))//")"
            end do
        end do
        page%widths(:) = maxval(len_trim(page%cells(:, 1:)))
        call lay_out(title, page, itring, left_labels=.false.)
    end subroutine print_table

    !> The same with a format and labels. CLABEL(1) heads the labels of the rows.
    subroutine print_labelled(routine, title, a, itring, fmt, rlabel, clabel)
        character(len=*), intent(in) :: routine, title, rlabel(*), clabel(*)
        real(dp), intent(in) :: a(:, :, :)
        integer, intent(in) :: itring
        character(len=*), intent(in), optional :: fmt
        type(table) :: page
        type(notation), allocatable :: styles(:)
        integer :: i, j, stat
        logical :: valid

        if (.not. numbered(routine, size(a, 1), size(a, 2), page)) return
        allocate (styles(size(a, 2)), source=notation_for(a, usual_digits, .false.), stat=stat)
        if (out_of_memory(routine, stat)) return
        valid = .true.
        if (present(fmt)) then
            if (fmt /= "") call read_format(fmt, a, styles, valid)
        end if
        if (.not. valid) then
            call refuse(routine, "FMT is "//trim(fmt)//", but must be a list of real edit "// &
                "descriptors in parentheses.")
            return
        end if
        do i = 1, size(a, 1)
            page%cells(i, 0) = merge(text(i), repeat(" ", len(text(i))), rlabel(1) == "NUMBER")
            if (.not. is_keyword(rlabel(1))) page%cells(i, 0) = rlabel(i)
        end do
        if (.not. is_keyword(clabel(1)) .and. rlabel(1) /= "NONE") page%cells(0, 0) = clabel(1)
        do j = 1, size(a, 2)
            page%cells(0, j) = merge(text(j), repeat(" ", len(text(j))), clabel(1) == "NUMBER")
            if (.not. is_keyword(clabel(1))) page%cells(0, j) = clabel(j + 1)
            do i = 1, size(a, 1)
                page%cells(i, j) = cell(a(i, j, 1), styles(j))
            end do
            page%widths(j) = max(styles(j)%width, maxval(len_trim(page%cells(:, j))))
        end do
        call lay_out(title, page, itring, left_labels=.not. is_keyword(rlabel(1)))
    end subroutine print_labelled

    !> Make a table that has only its numbers. False if there is no memory, which is raised.
    logical function numbered(routine, rows, columns, page)
        character(len=*), intent(in) :: routine
        integer, intent(in) :: rows, columns
        type(table), intent(out) :: page
        integer :: i, stat

        allocate (page%cells(0:rows, 0:columns), page%widths(columns), stat=stat)
        numbered = .not. out_of_memory(routine, stat)
        if (.not. numbered) return
        page%cells(:, :) = ""
        do i = 1, merge(rows, 0, rows > 1)
            page%cells(i, 0) = text(i)
        end do
        do i = 1, merge(columns, 0, columns > 1)
            page%cells(0, i) = text(i)
        end do
    end function numbered

    subroutine lay_out(title, page, itring, left_labels)
        character(len=*), intent(in) :: title
        type(table), intent(in) :: page
        integer, intent(in) :: itring
        logical, intent(in) :: left_labels
        character(len=2*cell_length + line_width) :: line
        integer :: margin, edge, first, last, i, j, unit

        unit = unit_number(for_output)
        margin = maxval(len_trim(page%cells(:, 0)))
        last = end_of_block(page%widths, 1, margin)
        edge = margin + sum(gap + page%widths(:last))
        write (unit, "(/, 2a)") repeat(" ", max(0, edge - len_trim(title))/2), trim(title)
        if (ubound(page%cells, 1) == 0) return

        first = 1
        do while (first <= size(page%widths))
            last = end_of_block(page%widths, first, margin)
            if (first > 1) write (unit, "(a)") ""
            do i = 0, ubound(page%cells, 1)
                if (i > 0 .and. .not. any(is_shown(i, [first, last], itring))) cycle
                line = page%cells(i, 0)
                if (.not. left_labels) line(:margin) = adjustr(line(:margin))
                edge = margin
                do j = first, last
                    edge = edge + gap + page%widths(j)
                    if (i > 0 .and. .not. is_shown(i, j, itring)) cycle
                    line(edge - len_trim(page%cells(i, j)) + 1:edge) = page%cells(i, j)
                end do
                if (i > 0 .or. line /= "") write (unit, "(a)") trim(line)
            end do
            first = last + 1
        end do
    end subroutine lay_out

    !> The last column that fits on a line with the first.
    pure integer function end_of_block(widths, first, margin) result(last)
        integer, intent(in) :: widths(:), first, margin

        last = min(first, size(widths))
        do while (last < size(widths))
            if (margin + sum(gap + widths(first:last + 1)) > line_width) exit
            last = last + 1
        end do
    end function end_of_block

end module thalweg_imsl_tables
