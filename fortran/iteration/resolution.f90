!> The ends of the arithmetic in which a function works, for the searches that only compare values.
module thalweg_resolution
    use thalweg_gateway, only: gateway
    use thalweg_kinds, only: dp, eps, infinity, single_eps
    use thalweg_status, only: status_unbounded
    implicit none
    private
    public :: least_step, is_vast, come_to_rest

contains

    !> The shortest step from x that rounding does not blur.
    pure real(dp) function least_step(gate, x)
        class(gateway), intent(in) :: gate
        real(dp), intent(in) :: x

        if (gate%bounds%single) then
            least_step = max(4*single_eps*abs(x), real(tiny(1.0), dp))
        else
            least_step = max(4*eps*abs(x), tiny(x))
        end if
    end function least_step

    !> Whether the best point or its value is near overflow, which is then what stops a descent.
    pure logical function is_vast(gate)
        class(gateway), intent(in) :: gate
        real(dp) :: vast

        vast = merge(real(huge(1.0), dp), huge(vast), gate%bounds%single)/1000
        associate (x => gate%outcome%x)
            is_vast = gate%outcome%value < -vast .or. &
                any(x > vast .and. gate%bounds%upper == infinity) .or. &
                any(x < -vast .and. gate%bounds%lower == -infinity)
        end associate
    end function is_vast

    !> End the run with the given success, unless it is overflow that stopped the descent.
    subroutine come_to_rest(gate, status)
        class(gateway), intent(inout) :: gate
        integer, intent(in) :: status
        call gate%outcome%finish(merge(status_unbounded, status, is_vast(gate)))
    end subroutine come_to_rest

end module thalweg_resolution
