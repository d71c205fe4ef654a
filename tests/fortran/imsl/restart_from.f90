!> Restarts S2PRS from each file that is named, taking the matrix from it, and prints the error's
!> type and code and the objective. With "save" first, it writes the file instead. A file whose
!> name has "gone" in it is deleted once it is open.
program restart_from
    use, intrinsic :: iso_fortran_env, only: real64
    use erset_int, only: erset
    use iercd_int, only: iercd
    use n1rty_int, only: n1rty
    use s2prs_int, only: s2prs
    use s5prs_int, only: s5prs
    implicit none
    real(real64), parameter :: a(7) = [1, 1, 2, 1, 3, 1, 1]/10.0_real64, b(3) = [4, 6, 3]
    real(real64), parameter :: c(3) = [-3, -2, -4], lower(3) = 0, upper(3) = 25
    integer, parameter :: rows(7) = [1, 2, 1, 3, 2, 3, 1], columns(7) = [1, 1, 2, 2, 3, 3, 3]
    real(real64) :: rparam(7), obj, x(3), y(3), unused(1), work(200)
    integer :: iparam(12), iwork(200), k, unit
    character(len=500) :: path
    logical :: saving

    call erset(0, 1, 0)
    saving = .false.
    do k = 1, command_argument_count()
        call get_command_argument(k, path)
        saving = saving .or. path == "save"
        if (path == "save") cycle
        open (newunit=unit, file=path, action=merge("write", "read ", saving), &
            form=merge("unformatted", "formatted  ", index(path, ".bin") > 0))
        if (index(path, "gone") > 0) call execute_command_line("rm "//path)
        call s5prs(iparam, rparam)
        iparam(merge(9, 10, saving)) = unit
        if (.not. saving) iparam(2) = 1
        obj = 0
        call s2prs(3, 3, merge(7, 0, saving), a, rows, columns, b, b, c, [1, 1, 1], lower, upper, &
            obj, x, y, iparam, rparam, unused, unused, work, size(work), iwork, size(iwork))
        print "(2i3, f14.8)", n1rty(1), iercd(), obj
        close (unit)
    end do
end program restart_from
