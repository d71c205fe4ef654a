!> The file in which S2PRS saves its matrix and basis. docs/reference/linear-programming.md gives
!> the format: lines of text, which an unformatted unit holds as records of one length.
module thalweg_imsl_restart_file
    use, intrinsic :: iso_c_binding, only: c_char, c_int, c_int32_t, c_int64_t
    use, intrinsic :: iso_fortran_env, only: iostat_end
    use thalweg_kinds, only: dp, int64, is_finite
    use thalweg_linear_types, only: simplex_outcome
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: entry_list
    use thalweg_status, only: status_running
    use thalweg_text, only: text
    implicit none
    private
    public :: check_unit, write_restart, read_restart

    character(len=*), parameter :: title = "THALWEG LP RESTART, VERSION"
    integer, parameter :: version = 1, width = 64
    ! The letters for at_lower, in_basis, at_upper and at_zero, which are 0 to 3.
    character(len=*), parameter :: letters = "LBUZ"
    character(len=*), parameter :: sizes_format = "(3i12)", entry_format = "(2i12, es26.17e3)"

    !> A unit, with the count and the checksum of the lines that have passed.
    type :: line_file
        integer :: unit = 0, lines = 0, iostat = 0
        logical :: formatted = .true.
        integer(int64) :: checksum = 0
        !> If the file is unformatted: the bytes read so far, and the length of a record's markers.
        integer(c_int64_t) :: offset = 0
        integer :: marker = 0
    end type line_file

    interface
        integer(c_int) function read_unit_bytes(unit, offset, count, bytes) &
            bind(c, name="thalweg_read_unit_bytes")
            import :: c_char, c_int, c_int32_t, c_int64_t
            implicit none
            integer(c_int32_t), value :: unit
            integer(c_int64_t), value :: offset
            integer(c_int), value :: count
            character(kind=c_char), intent(inout) :: bytes(count)
        end function read_unit_bytes
    end interface

contains

    !> Refuse a unit that cannot be written, or read, in sequence.
    subroutine check_unit(unit, for_writing, outcome)
        integer, intent(in) :: unit
        logical, intent(in) :: for_writing
        class(solver_outcome), intent(inout) :: outcome
        character(len=12) :: access, action
        character(len=:), allocatable :: subject
        logical :: opened
        integer :: iostat

        subject = "Unit "//trim(text(unit))//", given in IPARAM("// &
            trim(text(merge(9, 10, for_writing)))//"), "
        inquire (unit, opened=opened, access=access, action=action, iostat=iostat)
        if (iostat /= 0) opened = .false.
        if (.not. opened) then
            call outcome%refuse(subject//"is not open.")
        else if (access == "DIRECT") then
            call outcome%refuse(subject//"is open for direct access, not sequential or stream.")
        else if (action == merge("READ ", "WRITE", for_writing)) then
            call outcome%refuse(subject//"is open only to "//trim(action)//".")
        end if
    end subroutine check_unit

    subroutine start(file, unit)
        type(line_file), intent(out) :: file
        integer, intent(in) :: unit
        character(len=12) :: form
        integer :: ignored

        file%unit = unit
        inquire (unit, form=form)
        file%formatted = form == "FORMATTED"
        rewind (unit, iostat=ignored)  ! A pipe cannot be rewound, and need not be.
    end subroutine start

    !> A polynomial in the characters modulo a prime, which any one wrong character changes.
    pure subroutine count_line(file, line)
        type(line_file), intent(inout) :: file
        character(len=width), intent(in) :: line
        integer :: k

        file%lines = file%lines + 1
        do k = 1, width
            file%checksum = modulo(257*file%checksum + ichar(line(k:k)), 2147483647_int64)
        end do
    end subroutine count_line

    pure character(len=width) function last_line(file)
        type(line_file), intent(in) :: file
        write (last_line, "(a, i11)") "END", file%checksum
    end function last_line

    !> Replace what the unit holds. A failure takes the place of the outcome's status.
    subroutine write_restart(unit, a, outcome)
        integer, intent(in) :: unit
        type(sparse_matrix), intent(in) :: a
        type(simplex_outcome), intent(inout) :: outcome
        type(line_file) :: file
        character(len=width) :: line
        integer :: j, k

        call start(file, unit)
        line = title//" "//text(version)
        call put(file, line)
        write (line, sizes_format) a%rows, a%columns, a%nonzeros()
        call put(file, line)
        do j = 1, a%columns
            do k = a%start(j), a%start(j + 1) - 1
                write (line, entry_format) a%index(k), j, a%value(k)
                call put(file, line)
            end do
        end do
        do j = 0, size(outcome%basis) - 1, width
            line = ""
            do k = 1, min(width, size(outcome%basis) - j)
                line(k:k) = letters(outcome%basis(j + k) + 1:)
            end do
            call put(file, line)
        end do
        call put(file, last_line(file))
        if (file%iostat == 0) flush (unit, iostat=file%iostat)
        if (file%iostat == 0) return
        outcome%status = status_running
        call outcome%refuse("The results could not be saved on unit "//trim(text(unit))// &
            ", given in IPARAM(9): IOSTAT is "//trim(text(file%iostat))//".")
    end subroutine write_restart

    subroutine put(file, line)
        type(line_file), intent(inout) :: file
        character(len=width), intent(in) :: line

        if (file%iostat /= 0) return
        if (file%formatted) then
            write (file%unit, "(a)", iostat=file%iostat) trim(line)
        else
            write (file%unit, iostat=file%iostat) line
        end if
        call count_line(file, line)
    end subroutine put

    !> Read the basis for a matrix of a's shape. If a has no entries, it becomes the saved matrix.
    subroutine read_restart(unit, a, basis, outcome)
        integer, intent(in) :: unit
        type(sparse_matrix), intent(inout) :: a
        integer, allocatable, intent(out) :: basis(:)
        class(solver_outcome), intent(inout) :: outcome
        type(line_file) :: file
        type(entry_list) :: saved
        character(len=width) :: line, expected
        integer :: m, n, entries, stat

        call check_unit(unit, .false., outcome)
        if (.not. outcome%running()) return
        m = a%rows
        n = a%columns
        call start(file, unit)
        call read_header(file, m, n, entries, outcome)
        call read_entries(file, m, n, entries, saved, outcome)
        call read_basis(file, n + m, basis, outcome)
        expected = last_line(file)
        call get(file, line, outcome)
        if (line /= expected) call reject(file, "is damaged: its checksum is wrong.", outcome)
        if (.not. outcome%running() .or. a%nonzeros() > 0 .or. entries == 0) return
        call a%from_entries(m, n, saved%row(:entries), saved%column(:entries), &
            saved%value(:entries), stat)
        call outcome%check_allocation(stat)
    end subroutine read_restart

    subroutine read_header(file, m, n, entries, outcome)
        type(line_file), intent(inout) :: file
        integer, intent(in) :: m, n
        integer, intent(out) :: entries
        class(solver_outcome), intent(inout) :: outcome
        character(len=width) :: line
        integer :: found, rows, columns, iostat

        entries = 0
        call get(file, line, outcome)
        read (line(len(title) + 1:), "(i12)", iostat=iostat) found
        if (line(:len(title)) /= title .or. iostat /= 0) then
            call reject(file, "is not a restart file of S2PRS.", outcome)
        else if (found /= version) then
            call reject(file, "has format version "//trim(text(found))// &
                ", but this library reads version "//trim(text(version))//".", outcome)
        end if
        call get(file, line, outcome)
        read (line, sizes_format, iostat=iostat) rows, columns, entries
        if (iostat /= 0) entries = -1
        if (entries < 0) then
            call reject_line(file, outcome)
        else if (rows /= m .or. columns /= n) then
            call reject(file, "is for M = "//trim(text(rows))//" and NVAR = "// &
                trim(text(columns))//", not for M = "//trim(text(m))//" and NVAR = "// &
                trim(text(n))//".", outcome)
        end if
    end subroutine read_header

    !> The list grows as the lines come, so that a wrong count cannot claim much memory.
    subroutine read_entries(file, m, n, entries, saved, outcome)
        type(line_file), intent(inout) :: file
        integer, intent(in) :: m, n, entries
        type(entry_list), intent(inout) :: saved
        class(solver_outcome), intent(inout) :: outcome
        character(len=width) :: line
        real(dp) :: value
        integer :: i, j, stat

        do while (saved%count < entries .and. outcome%running())
            call get(file, line, outcome)
            read (line, entry_format, iostat=stat) i, j, value
            if (stat /= 0) then
                call reject_line(file, outcome)
            else if (min(i, j) < 1 .or. i > m .or. j > n .or. .not. is_finite(value)) then
                call reject_line(file, outcome)
            else
                call saved%reserve(1, stat)
                call outcome%check_allocation(stat)
                if (stat == 0) call saved%add(i, j, value)
            end if
        end do
    end subroutine read_entries

    subroutine read_basis(file, length, basis, outcome)
        type(line_file), intent(inout) :: file
        integer, intent(in) :: length
        integer, allocatable, intent(out) :: basis(:)
        class(solver_outcome), intent(inout) :: outcome
        character(len=width) :: line
        integer :: j, k, stat

        allocate (basis(length), stat=stat)
        call outcome%check_allocation(stat)
        do j = 0, length - 1, width
            call get(file, line, outcome)
            if (.not. outcome%running()) return
            do k = 1, min(width, length - j)
                basis(j + k) = index(letters, line(k:k)) - 1
                if (basis(j + k) < 0) call reject_line(file, outcome)
            end do
        end do
    end subroutine read_basis

    !> The next line, which is blank once the outcome has ended.
    subroutine get(file, line, outcome)
        type(line_file), intent(inout) :: file
        character(len=width), intent(out) :: line
        class(solver_outcome), intent(inout) :: outcome

        line = ""
        if (.not. outcome%running()) return
        if (file%formatted) then
            read (file%unit, "(a)", iostat=file%iostat) line
        else
            call get_record(file, line)
        end if
        if (file%iostat /= 0) then
            line = ""
            if (file%lines == 0) then
                call reject(file, "is empty, or not a restart file of S2PRS.", outcome)
            end if
            call reject(file, "is cut short after line "//trim(text(file%lines))//".", outcome)
        end if
        call count_line(file, line)
    end subroutine get

    !> The next line of an unformatted file. Where unit_bytes.c can, it passes over the records'
    !> markers unread, whose length the title's place in the file tells.
    subroutine get_record(file, line)
        type(line_file), intent(inout) :: file
        character(len=width), intent(inout) :: line
        integer, parameter :: longest_marker = 8
        character(len=width + 2*longest_marker) :: bytes
        integer :: length, found

        bytes = ""
        length = width + 2*file%marker
        found = read_unit_bytes(file%unit, file%offset, length, bytes)
        if (found < 0) then
            read (file%unit, iostat=file%iostat) line
            return
        end if
        if (file%lines == 0 .and. found == width) then
            file%marker = max(0, index(bytes(:longest_marker + len(title)), title) - 1)
            length = width + file%marker
            found = found + &
                read_unit_bytes(file%unit, int(width, c_int64_t), file%marker, bytes(width + 1:))
        end if
        file%offset = file%offset + found
        line = bytes(length - width + 1:)
        if (found < length) file%iostat = iostat_end
    end subroutine get_record

    subroutine reject_line(file, outcome)
        type(line_file), intent(in) :: file
        class(solver_outcome), intent(inout) :: outcome
        call reject(file, "is damaged or cut short in line "//trim(text(file%lines))//".", outcome)
    end subroutine reject_line

    subroutine reject(file, cause, outcome)
        type(line_file), intent(in) :: file
        character(len=*), intent(in) :: cause
        class(solver_outcome), intent(inout) :: outcome
        call outcome%refuse("The file on unit "// &
            trim(text(file%unit))//", given in IPARAM(10), "//cause)
    end subroutine reject

end module thalweg_imsl_restart_file
