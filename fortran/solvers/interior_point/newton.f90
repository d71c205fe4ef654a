!> Newton's step for the primal-dual equations, with the Hessian shifted until the inertia shows a
!> minimum on the constraints (Waechter and Biegler 2006, sections 2.2 and 3.1).
module thalweg_barrier_newton
    use thalweg_barrier_curvature, only: irregular
    use thalweg_barrier_kkt, only: kkt_system
    use thalweg_barrier_state, only: barrier_state, barrier_step
    use thalweg_kinds, only: all_finite, dp, eps
    use thalweg_sparse_ldl, only: decoupled
    use thalweg_vectors, only: dot, largest_magnitude
    implicit none
    private
    public :: limit_step

    ! The range of the static shift, relative to the pivots that it stands beside.
    real(dp), parameter :: least_static = 1.0e-14_dp, most_static = 1.0e-6_dp

    type, public :: newton_system
        type(kkt_system) :: kkt
        type(barrier_step) :: step, correction
        !> The gradient in v of the Lagrangian with the barrier, and the barrier's curvature.
        real(dp), allocatable :: gradient(:), sigma(:)
        !> The shift that the inertia called for, and the last one that was not zero.
        real(dp) :: convexity = 0, last_convexity = 0
        !> For restoration: a least shift, and the give of the constraints.
        real(dp) :: damping = 0, softness = 0
        !> Whether the step fails to meet the linearized constraints, which may have no solution.
        logical :: inconsistent = .false.
        real(dp), private :: static = 1.0e-9_dp, force = 1
        !> The variables' static shift is not undone, so this lessens it where it holds steps back.
        real(dp), private :: relief = 1
        !> The shift of each variable for a unit of `convexity`, and its greatest curvature so far.
        real(dp), allocatable, private :: metric(:), peak(:)
        integer, private :: shifted_steps = 0
        logical, private :: secants = .false.
    contains
        procedure, non_overridable :: prepare, assemble, find_step, solve, estimate_multipliers
        procedure, non_overridable :: find_negative_curvature
    end type newton_system

contains

    subroutine prepare(self, s)
        class(newton_system), intent(inout) :: self
        type(barrier_state), intent(inout) :: s
        integer :: stat

        associate (length => s%n + s%m)
            allocate (self%gradient(length), self%sigma(length), self%step%v(length), &
                self%step%y(s%m), self%step%z(size(s%z)), self%correction%v(length), &
                self%correction%y(s%m), self%correction%z(size(s%z)), self%metric(s%n), &
                self%peak(s%n), source=0.0_dp, stat=stat)
            call s%outcome%check_allocation(stat)
            if (stat == 0) self%metric(:) = 1/s%typical**2
            call self%kkt%prepare(length + s%curvature%secants%columns%columns, s%outcome)
        end associate
    end subroutine prepare

    !> Fill the matrix. The Hessian counts if it is `curved`, and its secants if asked for too.
    subroutine assemble(self, s, curved, secants)
        class(newton_system), intent(inout) :: self
        type(barrier_state), intent(inout) :: s
        logical, intent(in) :: curved, secants
        real(dp) :: factor
        logical :: again

        self%secants = secants .and. s%curvature%has_secants
        factor = merge(1, 0, curved)
        again = s%outcome%running()
        associate (kkt => self%kkt, w => s%curvature)
            do while (again)
                call kkt%clear()
                if (w%has_supplied) call kkt%add(w%supplied, 0, factor, s%free, .true.)
                if (w%has_differences) then
                    call kkt%add(w%differences%matrix, 0, factor, s%free, .false.)
                end if
                call kkt%add(s%point%rows, s%n, 1.0_dp, s%free, .false., s%row_scale)
                if (w%has_secants) call kkt%add(w%secants%columns, s%n + s%m, &
                    merge(1.0_dp, 0.0_dp, secants), s%free, .false.)
                call kkt%complete(s%outcome, again)
            end do
        end associate
    end subroutine assemble

    !> The step towards the minimum of weight f + mu barrier that would remove this `residual`.
    subroutine find_step(self, s, weight, mu, residual, found)
        class(newton_system), intent(inout) :: self
        type(barrier_state), intent(inout) :: s
        real(dp), intent(in) :: weight, mu
        real(dp), intent(in), contiguous :: residual(:)
        logical, intent(out) :: found
        real(dp), parameter :: first_convexity = 1.0e-4_dp, most_convexity = 1.0e40_dp
        ! A residual this far above the one asked for calls for another factor.
        real(dp), parameter :: poor = 1.0e3_dp
        integer :: k, excess
        logical :: lowered

        call s%lagrangian_gradient(weight, self%gradient)
        call s%add_barrier_gradient(mu, self%gradient)
        self%sigma(:) = 0
        do k = 1, size(s%at)
            self%sigma(s%at(k)) = self%sigma(s%at(k)) + s%z(k)/s%point%room(k)
        end do
        call measure_force(self, s, weight)
        if (self%convexity > 0) call learn_metric(self, s)
        self%convexity = 0
        lowered = .false.
        found = .false.
        do while (s%outcome%running() .and. self%convexity < most_convexity)
            call factorize(self, s, excess)
            if (excess > 0 .and. self%static < most_static) then
                self%relief = 1
                self%static = min(most_static, 30*self%static)
                lowered = .true.
            else if (excess /= 0) then
                if (self%convexity > 0) then
                    self%convexity = merge(8, 100, self%last_convexity > 0)*self%convexity
                else if (self%last_convexity > 0) then
                    self%convexity = max(1.0e-20_dp, self%last_convexity/3)
                else
                    self%convexity = first_convexity
                end if
            else
                call self%solve(s, mu, residual, .false.)
                found = all_finite(self%step%v) .and. all_finite(self%step%y)
                if (found .and. self%kkt%error <= 1 .and. self%kkt%corrections <= 1) exit
                if (found .and. self%kkt%rounding < 0.03_dp) then
                    if (self%static <= least_static .or. lowered) exit
                    self%static = max(least_static, self%static/10)
                    if (self%kkt%error <= poor) exit
                else
                    if (self%static >= most_static .and. self%relief == 1) exit
                    if (self%kkt%error <= poor .and. self%kkt%corrections <= 2) exit
                    if (self%relief == 1) self%static = min(most_static, 10*self%static)
                    self%relief = min(1.0_dp, 100*self%relief)
                    lowered = .true.
                    if (self%kkt%error <= poor) exit
                end if
                found = .false.
            end if
        end do
        found = found .and. s%outcome%running()
        if (self%convexity > 0 .and. found) self%last_convexity = self%convexity
        if (.not. found) return
        if (proximal_weight(self, s)*sum(self%step%v(:s%n)**2/s%sizes) > &
            abs(sum(self%gradient*self%step%v, mask=s%free))/10) then
            self%relief = max(eps, self%relief/30)
        end if
    end subroutine find_step

    !> One shift for all swamps the curvature of variables in large units. So if shifts go on being
    !> needed, make each proportional to its variable's curvature (Marquardt 1963).
    pure subroutine learn_metric(self, s)
        type(newton_system), intent(inout) :: self
        type(barrier_state), intent(in) :: s
        integer, parameter :: patience = 20
        real(dp) :: mean

        self%peak(:) = max(self%peak, abs(self%kkt%diagonal(:s%n)))
        self%shifted_steps = self%shifted_steps + 1
        if (modulo(self%shifted_steps, patience) /= 0 .or. all(self%peak == 0)) return
        mean = exp(sum(log(max(self%peak, tiny(eps))*s%typical**2), mask=self%peak > 0)/ &
            count(self%peak > 0))
        where (self%peak > 0) self%metric = self%peak/mean
    end subroutine learn_metric

    !> Over a variable's size, this is its static shift.
    pure real(dp) function proximal_weight(self, s)
        type(newton_system), intent(in) :: self
        type(barrier_state), intent(in) :: s
        proximal_weight = self%relief*merge(self%static, eps, s%m > 0)*self%force
    end function proximal_weight

    !> The mean size of the terms in the gradient of the Lagrangian. Over a variable's size, it is
    !> the curvature that the static shifts assume where they see none.
    pure subroutine measure_force(self, s, weight)
        type(newton_system), intent(inout) :: self
        type(barrier_state), intent(in) :: s
        real(dp), intent(in) :: weight
        real(dp), parameter :: least = 1.0e-6_dp
        real(dp) :: total
        integer :: i

        total = weight*sum(abs(s%point%gradient)) + sum(abs(self%kkt%diagonal(:s%n))*s%sizes)
        associate (a => self%kkt%matrix)
            do i = 1, s%m
                total = total + abs(s%y(i))* &
                    sum(abs(a%value(a%start(s%n + i):a%start(s%n + i + 1) - 1)))
            end do
        end associate
        self%force = max(least, total/s%n)
    end subroutine measure_force

    !> `excess` is the number of positive pivots beyond those of a minimum.
    subroutine factorize(self, s, excess)
        type(newton_system), intent(inout) :: self
        type(barrier_state), intent(inout) :: s
        integer, intent(out) :: excess
        real(dp) :: shift, level, schur
        integer :: i, j, k, n, m

        n = s%n
        m = s%m
        shift = self%convexity + self%damping
        level = merge(s%curvature%secants%level, 0.0_dp, self%secants)
        associate (kkt => self%kkt, a => self%kkt%matrix, inverse => self%kkt%residual)
            do j = 1, n
                kkt%shift(j) = self%sigma(j) + level + shift*self%metric(j)
                inverse(j) = 1/max(abs(kkt%diagonal(j)) + kkt%shift(j), self%force/s%sizes(j))
                kkt%shift(j) = kkt%shift(j) + proximal_weight(self, s)/s%sizes(j)
                if (.not. s%free(j)) kkt%shift(j) = 1
            end do
            kkt%factored(:n) = kkt%shift(:n)
            do i = n + 1, n + m
                schur = 0
                do k = a%start(i), a%start(i + 1) - 1
                    schur = max(schur, a%value(k)**2*inverse(a%index(k)))
                end do
                if (schur == 0) schur = 1
                kkt%shift(i) = -merge(0.0_dp, self%softness, s%kept(i - n))
                if (s%free(i)) kkt%shift(i) = kkt%shift(i) - give(self, i)
                kkt%factored(i) = min(kkt%shift(i), -self%static*schur)
            end do
            kkt%shift(n + m + 1::2) = -1
            kkt%shift(n + m + 2::2) = 1
            kkt%factored(n + m + 1:) = kkt%shift(n + m + 1:)
            call kkt%factor%factorize(a%value, kkt%factored, s%options%observer)
            excess = kkt%factor%positive - n - (a%columns - n - m)/2
            if (kkt%factor%zeros > 0) excess = -1
        end associate
        s%outcome%factorizations = s%outcome%factorizations + 1
        call s%options%poll(s%outcome)
    end subroutine factorize

    !> How far the slack that is element i of v moves under a unit force.
    pure real(dp) function give(self, i)
        type(newton_system), intent(in) :: self
        integer, intent(in) :: i
        give = 1/max(self%sigma(i) + self%convexity + self%damping, 1/decoupled)
    end function give

    !> With the factor in hand, find the step or, for another residual, a `correction` to take in
    !> its place.
    subroutine solve(self, s, mu, residual, correction)
        class(newton_system), intent(inout), target :: self
        type(barrier_state), intent(in) :: s
        real(dp), intent(in) :: mu
        real(dp), intent(in), contiguous :: residual(:)
        logical, intent(in) :: correction
        ! The fraction of each kind of residual that the solve may leave.
        real(dp), parameter :: forcing = 1.0e-6_dp
        type(barrier_step), pointer :: step
        real(dp) :: primal, dual
        integer :: i, k, n, m

        n = s%n
        m = s%m
        step => self%step
        if (correction) step => self%correction
        associate (kkt => self%kkt)
            kkt%side(:n) = merge(-self%gradient(:n), 0.0_dp, s%free(:n))
            dual = max(forcing*largest_magnitude(n, kkt%side), 10*eps*self%force)
            primal = max(largest_magnitude(m, residual), self%softness)
            kkt%weights(:n) = 1/dual
            do i = n + 1, n + m
                kkt%side(i) = -residual(i - n)
                if (s%free(i)) kkt%side(i) = kkt%side(i) - give(self, i)*self%gradient(i)
                kkt%weights(i) = 1/max(forcing*primal, 1.0e-12_dp*abs(kkt%side(i)), &
                    1.0e-4_dp*s%row_scale(i - n)*s%eval%tolerance(i - n), 1/decoupled)
            end do
            kkt%side(n + m + 1:) = 0
            kkt%weights(n + m + 1:) = sqrt(s%curvature%secants%level)/dual
            call kkt%solve()
            step%v(:n) = kkt%solution(:n)
            step%y(:) = kkt%solution(n + 1:n + m)
            do i = n + 1, n + m
                step%v(i) = 0
                if (s%free(i)) step%v(i) = give(self, i)*(step%y(i - n) - self%gradient(i))
            end do
            if (.not. correction) self%inconsistent = kkt%error > 1 .and. &
                any(abs(kkt%residual(n + 1:n + m)) > &
                max(1.0e4_dp, kkt%weights(n + 1:n + m)*primal/10))
        end associate
        do k = 1, size(s%z)
            step%z(k) = (mu - s%z(k)*s%side(k)*step%v(s%at(k)))/s%point%room(k) - s%z(k)
        end do
        call limit_step(s, mu, step)
    end subroutine solve

    !> The fraction-to-the-boundary rule.
    pure subroutine limit_step(s, mu, step)
        type(barrier_state), intent(in) :: s
        real(dp), intent(in) :: mu
        type(barrier_step), intent(inout) :: step
        real(dp) :: fraction, primal, dual
        integer :: k

        fraction = 1 - max(1.0e-8_dp, min(0.01_dp, mu))
        primal = fraction
        dual = fraction
        do k = 1, size(s%z)
            primal = max(primal, -s%side(k)*step%v(s%at(k))/s%point%room(k))
            dual = max(dual, -step%z(k)/s%z(k))
        end do
        step%primal = fraction/primal
        step%dual = fraction/dual
    end subroutine limit_step

    !> Set y to the multipliers that best balance the gradient, or to zero if those are implausible.
    subroutine estimate_multipliers(self, s)
        class(newton_system), intent(inout) :: self
        type(barrier_state), intent(inout) :: s
        real(dp), parameter :: implausible = 1.0e3_dp
        integer :: k, excess

        if (s%m == 0) return
        s%y(:) = 0
        call self%assemble(s, curved=.false., secants=.false.)
        if (.not. s%outcome%running()) return
        call s%lagrangian_gradient(s%weight, self%gradient)
        do k = 1, size(s%z)
            self%gradient(s%at(k)) = self%gradient(s%at(k)) - s%side(k)*s%z(k)
        end do
        self%sigma(:s%n) = 1/s%typical**2
        self%sigma(s%n + 1:) = 1
        self%convexity = 0
        self%force = 1
        call factorize(self, s, excess)
        s%work(:) = 0
        call self%solve(s, s%mu, s%work, correction=.true.)
        if (largest_magnitude(s%m, self%correction%y) <= implausible*max(1.0_dp, &
            s%weight*largest_magnitude(s%n, s%point%gradient))) s%y(:) = self%correction%y
    end subroutine estimate_multipliers

    !> Inverse iteration with the factor finds the least curvature along the constraints, roughly
    !> unless the inertia shows it to be negative. The direction, no longer than the variables'
    !> sizes, is left in the correction, and `curvature` is that along it.
    subroutine find_negative_curvature(self, s, mu, curvature)
        class(newton_system), intent(inout) :: self
        type(barrier_state), intent(inout) :: s
        real(dp), intent(in) :: mu
        real(dp), intent(out) :: curvature
        integer, parameter :: max_iterations = 50
        real(dp) :: length, last
        integer :: i, k, n

        n = s%n
        curvature = 0
        associate (d => self%correction%v, kkt => self%kkt)
            do i = 1, n
                d(i) = merge(irregular(i) - 0.7_dp, 0.0_dp, s%free(i))/sqrt(self%metric(i))
            end do
            do k = 1, merge(max_iterations, 2, self%convexity > 0)
                kkt%side(:) = 0
                kkt%side(:n) = d(:n)*self%metric
                kkt%solution(:) = kkt%side
                call kkt%factor%solve(kkt%solution)
                d(:n) = kkt%solution(:n)
                do i = n + 1, n + s%m
                    d(i) = merge(give(self, i)*kkt%solution(i), 0.0_dp, s%free(i))
                end do
                length = maxval(abs(d(:n))/s%sizes)
                if (.not. length > 0) exit
                last = curvature
                curvature = (dot(n, d, kkt%side) - self%convexity* &
                    (sum(self%metric*d(:n)**2) + sum(d(n + 1:)**2)))/length**2
                d = d/length
                if (curvature < 0 .and. abs(curvature - last) < abs(curvature)/10) exit
            end do
            if (self%convexity == 0) curvature = max(curvature, 0.0_dp)
            if (sum(d*self%gradient, mask=s%free) > 0) d = -d
        end associate
        self%correction%z(:) = 0
        call limit_step(s, max(mu, 0.01_dp), self%correction)
    end subroutine find_negative_curvature

end module thalweg_barrier_newton
