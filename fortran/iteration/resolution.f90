!> The ends of the arithmetic in which a function works, for the searches that only compare values.
module thalweg_resolution
    use thalweg_evaluator, only: evaluator
    use thalweg_kinds, only: dp, eps, infinity, single_eps
    use thalweg_status, only: status_unbounded
    implicit none
    private
    public :: least_step, is_vast, come_to_rest

contains

    !> The shortest step from x that rounding does not blur.
    pure real(dp) function least_step(eval, x)
        class(evaluator), intent(in) :: eval
        real(dp), intent(in) :: x

        if (eval%bounds%single) then
            least_step = max(4*single_eps*abs(x), real(tiny(1.0), dp))
        else
            least_step = max(4*eps*abs(x), tiny(x))
        end if
    end function least_step

    !> Whether the best point or its value is near overflow, which is then what stops a descent.
    pure logical function is_vast(eval)
        class(evaluator), intent(in) :: eval
        real(dp) :: vast

        vast = merge(real(huge(1.0), dp), huge(vast), eval%bounds%single)/1000
        associate (x => eval%outcome%x)
            is_vast = eval%outcome%value < -vast .or. &
                any(x > vast .and. eval%bounds%upper == infinity) .or. &
                any(x < -vast .and. eval%bounds%lower == -infinity)
        end associate
    end function is_vast

    !> End the run with the given success, unless it is overflow that stopped the descent.
    subroutine come_to_rest(eval, status)
        class(evaluator), intent(inout) :: eval
        integer, intent(in) :: status
        call eval%outcome%finish(merge(status_unbounded, status, is_vast(eval)))
    end subroutine come_to_rest

end module thalweg_resolution
