!> The filter line search, with second-order corrections (Waechter and Biegler 2006, sections 2.3
!> and 2.4). Its constants are theirs.
module thalweg_barrier_search
    use thalweg_barrier_newton, only: newton_system
    use thalweg_barrier_start, only: centre_multipliers
    use thalweg_barrier_state, only: barrier_state, barrier_step
    use thalweg_barrier_stopping, only: barrier_error
    use thalweg_kinds, only: dp, eps
    use thalweg_sparse_storage, only: reserve
    implicit none
    private

    ! The margins in infeasibility and in merit, Armijo's fraction, and the switching rule's powers.
    real(dp), parameter :: infeasibility_margin = 1.0e-5_dp, merit_margin = 1.0e-8_dp
    real(dp), parameter :: armijo = 1.0e-8_dp, infeasibility_power = 1.1_dp, merit_power = 2.3_dp

    type, public :: filter_search
        !> The fraction of the last step that was taken, and whether rounding hid its worth.
        real(dp) :: fraction = 1
        logical :: idle = .false.
        integer, private :: count = 0, blocked_steps = 0, resets = 0
        real(dp), allocatable, private :: infeasibility(:), merit(:), residual(:)
        real(dp), private :: small = 0, largest = 0, slope = 0, noise = 0, residual_noise = 0
        logical, private :: blocked = .false.
    contains
        procedure, non_overridable :: prepare, clear, remember, admits, run
    end type filter_search

contains

    subroutine prepare(self, s)
        class(filter_search), intent(out) :: self
        type(barrier_state), intent(inout) :: s
        integer :: stat

        self%small = 1.0e-4_dp*max(1.0_dp, s%point%infeasibility)
        self%largest = 1.0e4_dp*max(1.0_dp, s%point%infeasibility)
        allocate (self%infeasibility(16), self%merit(16), self%residual(s%m), stat=stat)
        call s%outcome%check_allocation(stat)
    end subroutine prepare

    pure subroutine clear(self)
        class(filter_search), intent(inout) :: self

        self%count = 0
        self%blocked_steps = 0
    end subroutine clear

    !> Bar the points that are no better than the present one.
    pure subroutine remember(self, s)
        class(filter_search), intent(inout) :: self
        type(barrier_state), intent(inout) :: s
        integer :: stat

        stat = 0
        call reserve(self%infeasibility, self%count + 1, stat)
        call reserve(self%merit, self%count + 1, stat)
        call s%outcome%check_allocation(stat)
        if (stat /= 0) return
        self%count = self%count + 1
        self%infeasibility(self%count) = (1 - infeasibility_margin)*s%point%infeasibility
        self%merit(self%count) = s%merit(s%point) - merit_margin*s%point%infeasibility
    end subroutine remember

    pure logical function admits(self, infeasibility, merit)
        class(filter_search), intent(in) :: self
        real(dp), intent(in) :: infeasibility, merit

        admits = all(infeasibility <= max(self%infeasibility(:self%count), self%residual_noise) &
            .or. merit <= self%merit(:self%count) + self%noise)
    end function admits

    !> Move along the system's step, if a point is `found` there.
    subroutine run(self, s, system, error, found)
        class(filter_search), intent(inout) :: self
        type(barrier_state), intent(inout), target :: s
        type(newton_system), intent(inout), target :: system
        type(barrier_error), intent(in) :: error
        logical, intent(out) :: found
        integer, parameter :: max_trials = 60
        real(dp) :: fraction, least, length
        integer :: trial
        logical :: usable

        self%noise = 10*(error%value_noise + eps*s%mu*abs(s%point%barrier))
        self%residual_noise = 4*error%residual_noise
        self%slope = sum(system%gradient*system%step%v, mask=s%free) + sum(s%y*s%point%residual)
        self%blocked = .false.
        least = least_fraction(self, s%point%infeasibility)
        length = maxval(abs(system%step%v(:s%n))/s%sizes)
        fraction = system%step%primal
        do trial = 1, max_trials
            call s%try(system%step%v, fraction, usable)
            found = usable
            if (usable .and. length > 10*eps) call judge(self, s, fraction, found)
            if (found) then
                call accept(self, s, system%step, fraction, fraction, system%inconsistent, found)
            end if
            if (found .or. .not. s%outcome%running()) return
            if (trial == 1 .and. usable .and. s%trial%infeasibility >= s%point%infeasibility .and. &
                s%trial%infeasibility > self%residual_noise) call correct(self, s, system, found)
            fraction = fraction/merge(2, 4, usable .and. trial < 20)
            if (found .or. (usable .and. fraction < least) .or. fraction*length < eps) return
        end do
    end subroutine run

    !> A step that is shorter than this would satisfy neither condition even on the linear model.
    pure real(dp) function least_fraction(self, infeasibility) result(least)
        type(filter_search), intent(in) :: self
        real(dp), intent(in) :: infeasibility

        least = infeasibility_margin
        if (self%slope < 0) then
            least = min(least, merit_margin*infeasibility/(-self%slope))
            if (infeasibility <= self%small) least = min(least, &
                infeasibility**infeasibility_power/(-self%slope)**merit_power)
        end if
        least = least/20
    end function least_fraction

    !> Whether the step is one for the objective's sake, which must then fall.
    pure logical function is_for_merit(self, infeasibility, fraction)
        type(filter_search), intent(in) :: self
        real(dp), intent(in) :: infeasibility, fraction

        is_for_merit = self%slope < 0
        if (is_for_merit) is_for_merit = infeasibility <= self%residual_noise .or. &
            fraction*(-self%slope)**merit_power > infeasibility**infeasibility_power
    end function is_for_merit

    pure subroutine judge(self, s, fraction, acceptable)
        type(filter_search), intent(inout) :: self
        type(barrier_state), intent(in) :: s
        real(dp), intent(in) :: fraction
        logical, intent(out) :: acceptable
        real(dp) :: rise

        rise = s%merit(s%trial) - s%merit(s%point) - self%noise
        associate (before => s%point%infeasibility, after => s%trial%infeasibility)
            if (before <= self%small .and. is_for_merit(self, before, fraction)) then
                acceptable = rise <= armijo*fraction*self%slope
            else
                acceptable = rise <= -merit_margin*before .or. &
                    (after <= (1 - infeasibility_margin)*before .and. before > self%residual_noise)
                ! Feasibility is not bought with an objective that grows by many orders.
                acceptable = acceptable .and. rise < 1.0e5_dp*max(10.0_dp, abs(s%merit(s%point)))
            end if
            acceptable = acceptable .and. after <= max(self%largest, self%residual_noise)
            self%blocked = acceptable .and. .not. self%admits(after, s%merit(s%trial)) .or. &
                (self%blocked .and. acceptable)
            if (acceptable) acceptable = self%admits(after, s%merit(s%trial))
        end associate
    end subroutine judge

    !> Bend the step, for as long as that brings it nearer to the constraints.
    subroutine correct(self, s, system, found)
        type(filter_search), intent(inout) :: self
        type(barrier_state), intent(inout), target :: s
        type(newton_system), intent(inout), target :: system
        logical, intent(out) :: found
        integer, parameter :: max_corrections = 4
        real(dp) :: fraction, last
        integer :: k

        fraction = system%step%primal
        self%residual(:) = s%point%residual
        do k = 1, max_corrections
            last = s%trial%infeasibility
            self%residual(:) = fraction*self%residual + s%trial%residual
            call system%solve(s, s%mu, self%residual, correction=.true.)
            fraction = system%correction%primal
            call s%try(system%correction%v, fraction, found)
            if (.not. found) return
            call judge(self, s, system%step%primal, found)
            if (found) call accept(self, s, system%correction, fraction, system%step%primal, &
                system%inconsistent, found)
            if (found .or. s%trial%infeasibility > 0.99_dp*last) return
        end do
    end subroutine correct

    !> Move to the trial point, if its derivatives are `usable`. It is a `fraction` of the step
    !> away, and was `judged` as that of the first step. Multipliers from an `inconsistent` system
    !> are not taken.
    subroutine accept(self, s, step, fraction, judged, inconsistent, usable)
        type(filter_search), intent(inout) :: self
        type(barrier_state), intent(inout), target :: s
        type(barrier_step), intent(in) :: step
        real(dp), intent(in) :: fraction, judged
        logical, intent(in) :: inconsistent
        logical, intent(out) :: usable
        ! A filter that shortens so many steps in a row is cleared, but only so often.
        integer, parameter :: patience = 5, max_resets = 5
        real(dp) :: rise

        call s%differentiate(usable)
        if (.not. usable) return
        rise = s%merit(s%trial) - s%merit(s%point)
        if (.not. (is_for_merit(self, s%point%infeasibility, judged) .and. &
            rise <= armijo*judged*self%slope + self%noise)) call self%remember(s)
        self%idle = rise >= -self%noise .and. &
            s%trial%infeasibility >= s%point%infeasibility - self%residual_noise
        self%blocked_steps = merge(self%blocked_steps + 1, 0, self%blocked)
        if (self%blocked_steps >= patience .and. self%resets < max_resets) then
            self%resets = self%resets + 1
            call self%clear()
        end if
        self%fraction = fraction
        if (.not. inconsistent) s%y(:) = s%y + fraction*step%y
        s%z(:) = s%z + step%dual*step%z
        call s%advance()
        call centre_multipliers(s, s%mu, 1.0e10_dp)
        s%work(:) = s%row_scale*s%y
        call s%curvature%learn(s%trial%constrained_point, s%trial%rows, s%point%constrained_point, &
            s%point%rows, s%weight, s%work)
    end subroutine accept

end module thalweg_barrier_search
