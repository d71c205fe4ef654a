!> What ERSET and UMACH set, and the last error. thread_state.c holds them for each thread.
module thalweg_imsl_settings
    use, intrinsic :: iso_c_binding, only: c_int
    use, intrinsic :: iso_fortran_env, only: error_unit, input_unit, output_unit
    implicit none
    private
    public :: record_error, error_type, error_code, prints, stops, set_actions
    public :: unit_number, set_unit_number

    !> The roles of a unit, numbered as UMACH numbers them.
    integer, parameter, public :: for_input = 1, for_output = 2, for_errors = 3
    integer, parameter, public :: note = 1, alert = 2, warning = 3, fatal = 4, terminal = 5

    ! Where each setting is kept. An action is kept plus one, since zero means not set.
    integer, parameter :: print_slot = 0, stop_slot = 5, unit_slot = 10
    integer, parameter :: leave = -1, off = 0, on = 1
    ! Stands for unit 0.
    integer, parameter :: unit_zero = -huge(0)

    interface
        subroutine record_error(severity, code) bind(c, name="thalweg_set_error")
            import :: c_int
            implicit none
            integer(c_int), value :: severity, code
        end subroutine record_error

        integer(c_int) function error_type() bind(c, name="thalweg_error_type")
            import :: c_int
            implicit none
        end function error_type

        integer(c_int) function error_code() bind(c, name="thalweg_error_code")
            import :: c_int
            implicit none
        end function error_code

        subroutine set_setting(slot, setting) bind(c, name="thalweg_set_setting")
            import :: c_int
            implicit none
            integer(c_int), value :: slot, setting
        end subroutine set_setting

        integer(c_int) function setting(slot) bind(c, name="thalweg_setting")
            import :: c_int
            implicit none
            integer(c_int), value :: slot
        end function setting
    end interface

contains

    logical function prints(severity)
        integer, intent(in) :: severity
        prints = acts(print_slot + severity, default=severity >= warning)
    end function prints

    logical function stops(severity)
        integer, intent(in) :: severity
        stops = acts(stop_slot + severity, default=severity >= fatal)
    end function stops

    logical function acts(slot, default)
        integer, intent(in) :: slot
        logical, intent(in) :: default

        select case (setting(slot) - 1)
        case (off)
            acts = .false.
        case (on)
            acts = .true.
        case default
            acts = default
        end select
    end function acts

    !> Each action is -1 to leave it, 0 for off, 1 for on, or 2 for the default.
    subroutine set_actions(severity, print_action, stop_action)
        integer, intent(in) :: severity, print_action, stop_action

        if (print_action /= leave) call set_setting(print_slot + severity, print_action + 1)
        if (stop_action /= leave) call set_setting(stop_slot + severity, stop_action + 1)
    end subroutine set_actions

    integer function unit_number(role)
        integer, intent(in) :: role
        integer, parameter :: standard(3) = [input_unit, output_unit, error_unit]

        unit_number = setting(unit_slot + role)
        if (unit_number == 0) unit_number = standard(role)
        if (unit_number == unit_zero) unit_number = 0
    end function unit_number

    subroutine set_unit_number(role, number)
        integer, intent(in) :: role, number
        call set_setting(unit_slot + role, merge(unit_zero, number, number == 0))
    end subroutine set_unit_number

end module thalweg_imsl_settings
