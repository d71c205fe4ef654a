!> The start and the steps of the interior-point method: Mehrotra's (1992) predictor and corrector,
!> and Gondzio's (1996) further correctors.
module thalweg_interior_steps
    use thalweg_interior_iterate, only: interior_iterate, primal_dual
    use thalweg_interior_kkt, only: kkt_system
    use thalweg_interior_model, only: interior_model
    use thalweg_iterate, only: swap
    use thalweg_kinds, only: dp, eps
    use thalweg_options, only: basic_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_vectors, only: dot, largest_magnitude
    implicit none
    private
    public :: find_start

    real(dp), parameter :: least_damping = 1.0e-10_dp

    type, public :: stepper
        type(primal_dual) :: step, trial
        !> The change that the step is to make in each product s z.
        real(dp), allocatable :: change(:)
        !> The fractions of the step that were taken.
        real(dp) :: primal = 0, dual = 0
        !> The weight of the proximal terms, relative to the sizes of the iterate.
        real(dp) :: damping = least_damping
        integer :: max_correctors = 0
    contains
        procedure, non_overridable :: prepare, take_step
    end type stepper

contains

    subroutine prepare(self, model, system, stat)
        class(stepper), intent(inout) :: self
        type(interior_model), intent(in) :: model
        type(kkt_system), intent(in) :: system
        integer, intent(out) :: stat
        real(dp) :: solves

        call self%step%prepare(model, stat)
        if (stat == 0) call self%trial%prepare(model, stat)
        if (stat == 0) allocate (self%change(size(model%at)), stat=stat)
        ! A factorization, whose arithmetic is the quicker, costs about as much as so many solves.
        solves = system%factor%operations/(32*system%factor%entries)
        self%max_correctors = int(log(1 + solves)/log(2.0_dp))
    end subroutine prepare

    !> Solve the problem in which each inequality is a quadratic penalty, and shift its slacks and
    !> multipliers until they are positive and their products alike.
    subroutine find_start(model, system, point, options, outcome)
        type(interior_model), intent(in) :: model
        type(kkt_system), intent(inout) :: system
        type(interior_iterate), intent(inout) :: point
        class(basic_options), intent(in) :: options
        class(solver_outcome), intent(inout) :: outcome
        real(dp), parameter :: slight = 1.0e-8_dp, remote = 1.0e3_dp
        real(dp) :: reach, primal_shift, dual_shift, products, more
        integer :: k, n

        n = model%n
        associate (nearest => point%v, shift => system%shift, side => system%side, s => point%s, &
            z => point%z)
            nearest = max(model%lower, min(model%upper, 0.0_dp))
            point%primal_unit = model%distance_to_limits()
            point%dual_unit = largest_magnitude(n, model%gradient)
            shift(:n) = slight
            shift(n + 1:) = -slight
            do k = 1, size(model%at)
                shift(model%at(k)) = merge(1, -1, model%at(k) <= n)
            end do
            side(:n) = shift(:n)*nearest(:n) - model%gradient
            side(n + 1:) = nearest(n + 1:)
            call system%factorize(options, outcome)
            call system%solve(refined=.false.)
            point%y(:n) = shift(:n)*(nearest(:n) - system%solution(:n))
            point%y(n + 1:) = -system%solution(n + 1:)
            point%v(:n) = system%solution(:n)
            call model%normals%transposed_product(point%v, point%v(n + 1:))
            if (point%primal_unit == 0) then
                point%primal_unit = min(1.0_dp, largest_magnitude(n, point%v))
            end if
            if (.not. point%primal_unit > 0) point%primal_unit = 1
            if (point%dual_unit == 0) point%dual_unit = slight*point%primal_unit

            do k = 1, size(s)
                s(k) = model%sign(k)*(point%v(model%at(k)) - model%limit(k))
                z(k) = model%sign(k)*point%y(model%at(k))
            end do
            if (size(s) > 0) then
                ! A remote limit should have no say in the shifts.
                reach = remote*max(point%primal_unit, largest_magnitude(size(point%v), point%v))
                primal_shift = max(-1.5_dp*minval(s), point%primal_unit/remote, &
                    typical_room(model)/10)
                dual_shift = max(-1.5_dp*minval(z), max(point%dual_unit, primal_shift)/remote)
                products = sum((min(s, reach) + primal_shift)*(z + dual_shift))/2
                more = products/sum(min(s, reach) + primal_shift)
                primal_shift = primal_shift + products/sum(z + dual_shift)
                z = (z + dual_shift + more)*(reach/max(s, reach))
                s = s + primal_shift
            end if
        end associate
        call point%evaluate(model)
    end subroutine find_start

    !> The geometric mean of the limits of the rows, where those are not zero.
    pure real(dp) function typical_room(model)
        type(interior_model), intent(in) :: model
        real(dp) :: total
        integer :: k, rows

        total = 0
        rows = 0
        do k = 1, size(model%at)
            if (model%at(k) <= model%n .or. model%limit(k) == 0) cycle
            total = total + exponent(model%limit(k))
            rows = rows + 1
        end do
        typical_room = min(rows, 1)*2**(total/max(rows, 1))
    end function typical_room

    subroutine take_step(self, model, system, point, options, outcome)
        class(stepper), intent(inout) :: self
        type(interior_model), intent(in) :: model
        type(kkt_system), intent(inout) :: system
        type(interior_iterate), intent(inout) :: point
        class(basic_options), intent(in) :: options
        class(solver_outcome), intent(inout) :: outcome
        ! A residual this far above the one asked for means that the factor was unstable.
        real(dp), parameter :: unstable = 1.0e2_dp, most_damping = 1.0e-5_dp
        ! The fraction of the way to the boundary that a step may go.
        real(dp), parameter :: margin = 0.995_dp
        real(dp) :: target
        integer :: k

        call weigh_residuals(model, point, system)
        do
            point%rho = self%damping*point%dual_size/point%primal_size
            point%delta = self%damping/point%multiplier_size
            call point%set_system(model, system%shift)
            call system%factorize(options, outcome)
            if (.not. outcome%running()) return
            call predict_and_correct(self, model, system, point, target)
            if (system%error <= unstable .or. self%damping >= most_damping) exit
            self%damping = 100*self%damping
        end do
        do k = 1, merge(self%max_correctors, 0, size(point%s) > 0)
            if (.not. centre(self, model, system, point, target)) exit
        end do
        self%primal = min(1.0_dp, margin*self%step%primal_room)
        self%dual = min(1.0_dp, margin*self%step%dual_room)
        call point%advance(model, self%step, self%primal, self%dual)
        self%damping = max(least_damping, self%damping/3)
    end subroutine take_step

    !> The errors of a solve become residuals of the next iterate. They may be a fraction of those
    !> that it has, or as large as would matter no more than the gap.
    pure subroutine weigh_residuals(model, point, system)
        type(interior_model), intent(in) :: model
        type(interior_iterate), intent(in) :: point
        type(kkt_system), intent(inout) :: system
        real(dp), parameter :: rounding = 16*eps
        real(dp) :: mean

        mean = point%gap/max(1, size(point%s))
        system%weights(:model%n) = 1/max(rounding*max(point%multiplier_size, point%primal_size), &
            max(point%dual_error/100, mean/point%primal_size/10))
        system%weights(model%n + 1:) = 1/max(rounding*point%primal_size, &
            max(point%primal_error/100, mean/point%multiplier_size/10))
    end subroutine weigh_residuals

    !> `target` is the product that the step aims for: the less, the further the predictor got.
    pure subroutine predict_and_correct(self, model, system, point, target)
        type(stepper), intent(inout) :: self
        type(interior_model), intent(in) :: model
        type(kkt_system), intent(inout) :: system
        type(interior_iterate), intent(inout) :: point
        real(dp), intent(out) :: target
        real(dp) :: primal, dual
        integer :: k

        k = size(point%s)
        target = 0
        if (k > 0) then
            self%change(:) = -point%s*point%z
            call point%find_step(model, system, self%change, .false., self%step)
            primal = min(1.0_dp, self%step%primal_room)
            dual = min(1.0_dp, self%step%dual_room)
            target = (point%gap + primal*dot(k, self%step%s, point%z) + &
                dual*dot(k, point%s, self%step%z) + primal*dual*dot(k, self%step%s, self%step%z))
            target = max(1.0e-6_dp, min(1.0_dp, abs(target)/point%gap)**3)*point%gap/k
            self%change(:) = self%change + target - self%step%s*self%step%z
        end if
        call point%find_step(model, system, self%change, .true., self%step)
    end subroutine predict_and_correct

    !> Correct the products that a longer step would leave far from the target. True if that does
    !> allow a longer step, which then replaces the one found.
    logical function centre(self, model, system, point, target) result(longer)
        type(stepper), intent(inout) :: self
        type(interior_model), intent(in) :: model
        type(kkt_system), intent(inout) :: system
        type(interior_iterate), intent(inout) :: point
        real(dp), intent(in) :: target
        ! The gain in length to aim for, and the factor by which a product may miss the target.
        real(dp), parameter :: reach = 0.2_dp, spread = 10
        real(dp) :: primal, dual, before, product, error
        integer :: k

        before = min(1.0_dp, self%step%primal_room) + min(1.0_dp, self%step%dual_room)
        longer = before < 1.8_dp
        if (.not. longer) return
        primal = min(1.0_dp, min(1.0_dp, self%step%primal_room) + reach)
        dual = min(1.0_dp, min(1.0_dp, self%step%dual_room) + reach)
        do k = 1, size(self%change)
            product = (point%s(k) + primal*self%step%s(k))*(point%z(k) + dual*self%step%z(k))
            self%change(k) = self%change(k) + max(-spread*target, &
                max(target/spread, min(spread*target, product)) - product)
        end do
        error = system%error
        call point%find_step(model, system, self%change, .true., self%trial)
        longer = min(1.0_dp, self%trial%primal_room) + min(1.0_dp, self%trial%dual_room) > &
            1.01_dp*before .and. system%error <= 10*max(1.0_dp, error)
        if (.not. longer) return
        call swap(self%step%v, self%trial%v)
        call swap(self%step%y, self%trial%y)
        call swap(self%step%s, self%trial%s)
        call swap(self%step%z, self%trial%z)
        self%step%primal_room = self%trial%primal_room
        self%step%dual_room = self%trial%dual_room
    end function centre

end module thalweg_interior_steps
