!> How near an iterate is to a solution. Each variable is measured by its size, the residuals
!> against the gradient that should cancel, and the change still due against the objective's level,
!> so that the test needs no scales from the user. What rounding can explain is forgiven.
module thalweg_barrier_stopping
    use thalweg_barrier_newton, only: newton_system
    use thalweg_barrier_state, only: barrier_state
    use thalweg_kinds, only: dp, eps, infinity
    use thalweg_options, only: chosen
    implicit none
    private

    real(dp), parameter :: default_tolerance = 1.0e-8_dp

    !> All but `optimality` are in the units of the scaled problem.
    type, public :: barrier_error
        !> The largest residual of the gradient: as it is, and times the size of its variable.
        real(dp) :: dual = infinity, sized_dual = infinity
        !> What `sized_dual` is measured against, and what changes in the objective are.
        real(dp) :: gradient_scale = 0, level = 0
        !> The largest residual of a constraint, and the largest fraction of its tolerance.
        real(dp) :: primal = infinity, violation = infinity
        !> The change in the objective that the barrier and the residuals account for.
        real(dp) :: gap = infinity
        !> The rounding in the objective, and in the sum of the constraints' residuals.
        real(dp) :: value_noise = 0, residual_noise = 0
        real(dp) :: optimality = infinity
        real(dp) :: gradient_tolerance = 0, function_tolerance = 0
        !> The gradient of the Lagrangian, without the bounds' multipliers and with them.
        real(dp), allocatable :: unbalanced(:), residual(:)
        real(dp), private :: peak = 0, peak_value = 0, multipliers = 1
        real(dp), allocatable, private :: noise(:), row_peak(:)
    contains
        procedure, non_overridable :: prepare, assess, distance, least_barrier, is_stationary
        procedure, non_overridable :: is_centred
    end type barrier_error

contains

    subroutine prepare(self, s)
        class(barrier_error), intent(out) :: self
        type(barrier_state), intent(inout) :: s
        integer :: stat

        allocate (self%unbalanced(s%n + s%m), self%residual(s%n + s%m), self%noise(s%n + s%m), &
            self%row_peak(s%m), source=0.0_dp, stat=stat)
        call s%outcome%check_allocation(stat)
    end subroutine prepare

    !> This also brings the evaluator's tolerances up to date. The system may be that of the last
    !> iterate: only the size of its diagonal is read.
    subroutine assess(self, s, system)
        class(barrier_error), intent(inout) :: self
        type(barrier_state), intent(inout) :: s
        type(newton_system), intent(in) :: system
        real(dp) :: rounding, floor, excess, reach, slope, product
        integer :: j, k

        rounding = 8*s%eval%problem%precision
        floor = s%eval%problem%precision**(2/3.0_dp)
        self%gradient_tolerance = chosen(s%options%gradient_tolerance, &
            max(floor, merge(1, 100, s%is_exact())*default_tolerance))
        self%function_tolerance = chosen(s%options%function_tolerance, &
            max(default_tolerance, self%gradient_tolerance**2))
        call s%lagrangian_gradient(s%weight, self%unbalanced)
        self%residual(:) = self%unbalanced
        self%gap = 0
        self%optimality = 0
        do k = 1, size(s%at)
            self%residual(s%at(k)) = self%residual(s%at(k)) - s%side(k)*s%z(k)
            product = s%z(k)*max(0.0_dp, s%point%room(k) - rounding*abs(s%limit(k)))
            self%gap = self%gap + product
            self%optimality = max(self%optimality, product)
        end do
        self%value_noise = s%weight*s%eval%noise(s%point%value)
        call assess_rows(self, s, rounding)

        self%dual = 0
        self%sized_dual = 0
        self%gradient_scale = 0
        reach = 0
        do j = 1, s%n
            if (.not. s%free(j)) cycle
            slope = s%weight*abs(s%point%gradient(j))
            excess = abs(self%residual(j)) - self%noise(j) - &
                rounding*(slope + 2*abs(system%kkt%diagonal(j)*s%point%x(j)))
            self%optimality = max(self%optimality, abs(self%residual(j)))
            self%dual = max(self%dual, excess)
            self%sized_dual = max(self%sized_dual, excess*s%sizes(j))
            self%gradient_scale = max(self%gradient_scale, slope*s%sizes(j))
            self%peak = max(self%peak, abs(system%kkt%diagonal(j))*s%sizes(j)**2)
            self%value_noise = self%value_noise + eps*slope*abs(s%point%x(j))
            reach = reach + slope*s%sizes(j)
        end do
        do j = s%n + 1, s%n + s%m
            if (.not. s%free(j)) cycle
            excess = abs(self%residual(j)) - rounding*abs(self%unbalanced(j))
            self%dual = max(self%dual, excess)
            self%sized_dual = max(self%sized_dual, excess*self%noise(j))
        end do
        self%optimality = self%optimality/s%weight
        self%multipliers = max(1.0_dp, (sum(abs(s%y)) + sum(s%z))/max(1, s%m + size(s%z))/100)

        ! Where the gradient itself vanishes, the measure is 1, unless the objective is smaller.
        self%peak = max(self%peak, self%gradient_scale)
        floor = s%weight
        if (self%peak > 0) floor = min(floor, self%peak)
        self%gradient_scale = max(floor, self%gradient_scale)
        ! The peak overstates an objective whose variables are smaller than their sizes.
        self%peak_value = max(self%peak_value, s%weight*abs(s%point%value))
        if (self%peak_value > 0) floor = min(floor, max(self%peak_value, default_tolerance*floor))
        self%level = max(floor, min(reach, s%weight*abs(s%point%value)))
    end subroutine assess

    !> This leaves in `noise` the rounding of each variable's J'y, and then each row's size.
    subroutine assess_rows(self, s, rounding)
        type(barrier_error), intent(inout) :: self
        type(barrier_state), intent(inout) :: s
        real(dp), intent(in) :: rounding
        real(dp) :: slope, terms, force, excess, wanted
        integer :: i, j, k

        self%noise(:) = 0
        self%primal = 0
        self%violation = 0
        self%residual_noise = 0
        associate (rows => s%point%rows, tolerance => s%eval%tolerance)
            do i = 1, s%m
                slope = 0
                terms = abs(s%point%c(i))
                force = rounding*abs(s%y(i))*s%row_scale(i)
                do k = rows%start(i), rows%start(i + 1) - 1
                    j = rows%index(k)
                    slope = max(slope, abs(rows%value(k))*s%sizes(j))
                    terms = terms + abs(rows%value(k)*s%point%x(j))
                    self%noise(j) = self%noise(j) + force*abs(rows%value(k))
                end do
                self%noise(s%n + i) = s%row_scale(i)*slope
                self%row_peak(i) = max(self%row_peak(i), slope)
                wanted = default_tolerance*merge(min(1.0_dp, self%row_peak(i)), 1.0_dp, &
                    self%row_peak(i) > 0)
                tolerance(i) = max(chosen(s%options%feasibility_tolerance, wanted), &
                    rounding*terms, tiny(terms))
                terms = s%eval%problem%precision*s%row_scale(i)*terms
                excess = max(0.0_dp, abs(s%point%residual(i)) - 4*terms)
                self%primal = max(self%primal, excess)
                self%violation = max(self%violation, abs(s%point%violations(i))/tolerance(i), &
                    merge(excess/s%row_scale(i)/tolerance(i), 0.0_dp, s%y(i)**2 > s%mu))
                self%gap = self%gap + abs(s%y(i))*excess
                self%residual_noise = self%residual_noise + terms
                self%value_noise = self%value_noise + abs(s%y(i))*terms
            end do
        end associate
    end subroutine assess_rows

    !> The largest error of first order, as a multiple of its tolerance.
    pure real(dp) function distance(self)
        class(barrier_error), intent(in) :: self

        distance = max(self%violation, &
            self%sized_dual/max(self%gradient_tolerance*self%gradient_scale, tiny(eps)), &
            self%gap/max(self%function_tolerance*self%level + self%value_noise, tiny(eps)))
    end function distance

    !> The barrier parameter that leaves a negligible gap. Where a bound is met with a multiplier of
    !> zero, the error in x is its square root.
    pure real(dp) function least_barrier(self, s)
        class(barrier_error), intent(in) :: self
        type(barrier_state), intent(in) :: s

        least_barrier = max(self%function_tolerance, eps)*self%level/max(1000, 3*size(s%z))
        least_barrier = min(least_barrier, max(eps*self%level, &
            s%weight*s%options%max_optimality/10))
    end function least_barrier

    !> Whether the point solves the barrier problem nearly enough for mu to fall.
    pure logical function is_centred(self, s)
        class(barrier_error), intent(in) :: self
        type(barrier_state), intent(in) :: s
        real(dp) :: allowed

        allowed = 10*s%mu
        is_centred = (self%primal <= allowed .or. self%violation <= 1) .and. &
            (self%dual <= allowed*self%multipliers .or. &
            self%sized_dual <= self%gradient_tolerance*self%gradient_scale)
        if (is_centred) is_centred = all(abs(s%z*s%point%room - s%mu) <= allowed*self%multipliers)
    end function is_centred

    !> Whether the errors are within `leniency` times their tolerances. One of them is the change
    !> that Newton's step predicts, which depends on no scale of x.
    pure logical function is_stationary(self, s, system, leniency)
        class(barrier_error), intent(in) :: self
        type(barrier_state), intent(in) :: s
        type(newton_system), intent(in) :: system
        real(dp), intent(in) :: leniency

        is_stationary = self%distance() <= leniency .and. self%violation <= min(leniency, 100.0_dp)
        if (.not. is_stationary) return
        is_stationary = abs(sum(system%gradient*system%step%v, mask=s%free)) <= &
            leniency*self%function_tolerance*self%level + 10*self%value_noise
    end function is_stationary

end module thalweg_barrier_stopping
