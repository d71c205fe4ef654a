!> What LCONF and LCONG print on request.
module thalweg_imsl_iterate_printer
    use thalweg_feasible_point, only: active_set_monitor
    use thalweg_imsl_settings, only: for_output, unit_number
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp
    use thalweg_linear_rows, only: constraint_report
    implicit none
    private

    !> Prints every abs(iprint) iterations, and with the active set if iprint is negative.
    type, extends(active_set_monitor), public :: printer
        integer :: iprint = 0
    contains
        procedure :: show, print_point
    end type printer

contains

    subroutine show(self, iteration, point, report)
        class(printer), intent(inout) :: self
        integer, intent(in) :: iteration
        type(iterate), intent(in) :: point
        type(constraint_report), intent(in) :: report

        if (modulo(iteration, self%iprint) /= 0) return
        write (unit_number(for_output), "(/, ' Iteration ', i0)") iteration
        call self%print_point(point%x, point%value, point%gradient, report)
    end subroutine show

    subroutine print_point(self, x, f, gradient, report)
        class(printer), intent(in) :: self
        real(dp), intent(in) :: x(:), f
        real(dp), intent(in), optional :: gradient(:)
        type(constraint_report), intent(in) :: report
        character(len=*), parameter :: reals = "(1x, a, t10, 5es15.6e3, :, /, (t10, 5es15.6e3))", &
            integers = "(1x, a, t10, 5i15, :, /, (t10, 5i15))"
        real(dp), allocatable :: multipliers(:)
        integer, allocatable :: indices(:)
        integer :: unit

        unit = unit_number(for_output)
        write (unit, reals) "F =", f
        write (unit, reals) "X =", x
        if (present(gradient)) write (unit, reals) "G =", gradient
        if (self%iprint > 0) return
        call report%list_active(indices, multipliers)
        write (unit, integers) "IACT =", indices
        write (unit, reals) "PAR =", multipliers
        write (unit, reals) "RESKT =", report%residual
    end subroutine print_point

end module thalweg_imsl_iterate_printer
