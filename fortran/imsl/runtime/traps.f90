!> Every entry holds the program's floating-point traps, and releases them as it returns. A call of
!> a user's procedure stands between resume_traps and suspend_traps. See trap_state.c.
module thalweg_imsl_traps
    use, intrinsic :: iso_c_binding, only: c_int
    implicit none
    private
    public :: hold_traps, release_traps, resume_traps, suspend_traps

    interface
        !> The result is for release_traps.
        integer(c_int) function hold_traps() bind(c, name="thalweg_hold_traps")
            import :: c_int
            implicit none
        end function hold_traps

        subroutine release_traps(outer) bind(c, name="thalweg_release_traps")
            import :: c_int
            implicit none
            integer(c_int), value :: outer
        end subroutine release_traps

        subroutine resume_traps() bind(c, name="thalweg_resume_traps")
            implicit none
        end subroutine resume_traps

        subroutine suspend_traps() bind(c, name="thalweg_suspend_traps")
            implicit none
        end subroutine suspend_traps
    end interface

end module thalweg_imsl_traps
