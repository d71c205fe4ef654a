!> The dual active-set method of Goldfarb and Idnani (1983) for strictly convex quadratic programs.
!> x always minimizes the objective on the active constraints, whose multipliers have the right
!> signs; violated constraints are enforced one at a time, until none is left. As Powell (1985)
!> advises, x is then refined against the original data, and the search resumes if need be.
module thalweg_qp_dual_method
    use thalweg_kinds, only: all_finite, dp, eps, infinity, is_finite
    use thalweg_options, only: basic_options, chosen
    use thalweg_qp_constraints, only: at_lower, inactive, qp_constraints
    use thalweg_qp_iterate, only: qp_iterate
    use thalweg_qp_model, only: qp_model
    use thalweg_qp_pricing, only: pricing
    use thalweg_status, only: status_infeasible, status_iteration_limit, status_nonconvex, &
        status_numerical_failure, status_optimal, status_running, status_stopped
    implicit none
    private

    !> A sum is taken for zero when it is this small beside its terms.
    real(dp), parameter :: rounding = 32*eps
    !> Dependent constraints that leave no other way out may conflict by this much, relatively.
    real(dp), parameter :: forgivable = 1.0e-10_dp
    !> Searches for violated constraints in one solve, by when the allowance for rounding is large.
    integer, parameter :: max_searches = 24

    type, extends(qp_iterate), public :: dual_method
        integer :: status = status_running
        !> Constraints added and dropped. It runs on through several solves, until it is reset.
        integer :: iterations = 0
        !> Whether the factors belong to the present Hessian and normals. Clear it when they change.
        logical :: current = .false.
        type(basic_options), private :: options
        type(pricing), private :: pricing
    contains
        procedure, non_overridable :: prepare, factorize, solve, solve_roughly, refine
    end type dual_method

contains

    pure subroutine prepare(self, n, max_rows, stat)
        class(dual_method), intent(inout) :: self
        integer, intent(in) :: n, max_rows
        integer, intent(out) :: stat

        call self%allocate_iterate(n, max_rows, stat)
        if (stat == 0) call self%pricing%prepare(n, max_rows, stat)
    end subroutine prepare

    !> Factor the Hessian. If it is not positive definite, `current` is left false.
    pure subroutine factorize(self, model)
        class(dual_method), intent(inout) :: self
        type(qp_model), intent(in) :: model
        call self%active%factorize(model%hessian, self%current)
    end subroutine factorize

    !> Solve for the linear term g, starting from a guess at the active side of each constraint.
    subroutine solve(self, model, g, options, guess)
        class(dual_method), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: g(model%hessian%n)
        type(basic_options), intent(in) :: options
        integer, intent(in), optional :: guess(:)

        call solve_roughly(self, model, g, options, guess)
        call refine(self, model, g)
    end subroutine solve

    !> The first half of `solve`: one search. Unless that fails, the status is left running.
    subroutine solve_roughly(self, model, g, options, guess)
        class(dual_method), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: g(model%hessian%n)
        type(basic_options), intent(in) :: options
        integer, intent(in), optional :: guess(:)

        call start(self, model, options, guess)
        if (self%status /= status_running) return
        call self%minimize_on_face(g)
        call search(self, model, 1)
    end subroutine solve_roughly

    !> The second half: refine and search in turn, until a search finds nothing to change.
    subroutine refine(self, model, g)
        class(dual_method), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: g(model%hessian%n)
        integer :: round, before

        do round = 2, max_searches
            if (self%status /= status_running) return
            before = self%iterations
            call self%polish(model, g, allowance(self), gently=round > 2)
            call search(self, model, round)
            if (self%status == status_running .and. self%iterations == before) then
                self%status = status_optimal
            end if
        end do
        if (self%status == status_running) self%status = status_numerical_failure
    end subroutine refine

    subroutine search(self, model, round)
        type(dual_method), intent(inout) :: self
        type(qp_model), intent(in) :: model
        integer, intent(in) :: round
        integer :: violated, side

        call self%pricing%restart(self%x, round)
        call release_wrong_signs(self, model%constraints)
        do while (self%status == status_running)
            call self%pricing%choose(model%constraints, self%active, self%x, violated, side)
            if (violated == 0) exit
            call enforce(self, model, violated, side)
        end do
        if (.not. all_finite(self%x)) self%status = status_numerical_failure
    end subroutine search

    !> Make the equalities and the guessed constraints active, so far as they are independent.
    subroutine start(self, model, options, guess)
        type(dual_method), intent(inout) :: self
        type(qp_model), intent(in) :: model
        type(basic_options), intent(in) :: options
        integer, intent(in), optional :: guess(:)
        ! Rounding grows slowly in the factors, and forming them costs as much as n updates.
        integer, parameter :: updates_per_variable = 100
        ! Far more iterations than any problem has been seen to need, for each constraint.
        real(dp), parameter :: ample = 100
        integer :: k, total

        total = model%constraints%n + model%constraints%rows
        self%options = options
        self%options%max_iterations = &
            chosen(options%max_iterations, int(min(ample*(total + 10), real(huge(k), dp))))
        self%status = status_running
        self%x(:) = 0
        if (self%active%age > updates_per_variable*size(self%x)) self%current = .false.
        if (self%active%age > 0 .and. .not. present(guess)) self%current = .false.
        if (.not. self%current) call factorize(self, model)
        if (.not. self%current) self%status = status_nonconvex
        if (present(guess)) call self%active%keep_guessed(model%constraints, guess)

        do k = model%constraints%first_limited, total
            if (model%constraints%lower(k) < model%constraints%upper(k)) cycle
            if (model%constraints%is_equality(k) .and. is_finite(model%constraints%lower(k))) then
                call try_to_add(self, model, k, at_lower)
            else if (self%status == status_running) then
                self%status = status_infeasible
            end if
        end do
        if (.not. present(guess)) return
        do k = 1, total
            if (guess(k) /= inactive) call try_to_add(self, model, k, sign(1, guess(k)))
        end do
    end subroutine start

    !> A constraint that is nearly dependent is left to the search, which adds it only if it must.
    subroutine try_to_add(self, model, k, side)
        type(dual_method), intent(inout) :: self
        type(qp_model), intent(in) :: model
        integer, intent(in) :: k, side

        if (self%status /= status_running .or. self%active%sides(k) /= inactive) return
        if (.not. is_finite(model%constraints%limit(k, side))) return
        call self%active%project(model%constraints, k)
        if (self%active%freedom > max(forgivable, doubt(model))*self%active%total_reach) then
            call self%active%add(model%constraints, k, side, 0.0_dp)
        end if
        call poll(self)
    end subroutine try_to_add

    !> Drop constraints, worst first, until every multiplier has its proper sign.
    subroutine release_wrong_signs(self, constraints)
        type(dual_method), intent(inout) :: self
        type(qp_constraints), intent(in) :: constraints
        real(dp) :: multiplier
        integer :: k, place

        do
            place = self%active%worst_sign(constraints, allowance(self))
            if (place == 0) return
            if (.not. may_iterate(self)) return
            k = self%active%members(place)%index
            multiplier = self%active%members(place)%multiplier
            call self%active%drop(place)
            call self%active%project(constraints, k)
            call move(self, -multiplier)
        end do
    end subroutine release_wrong_signs

    !> Raise the multiplier of violated constraint k until it holds, and add it. Active
    !> constraints whose multipliers fall to zero on the way are dropped.
    subroutine enforce(self, model, k, side)
        type(dual_method), intent(inout) :: self
        type(qp_model), intent(in) :: model
        integer, intent(in) :: k, side
        real(dp) :: multiplier, step, violation
        integer :: blocking
        logical :: excused

        multiplier = 0
        associate (active => self%active, constraints => model%constraints)
            do
                call active%project(constraints, k)
                if (multiplier == 0 .and. active%freedom <= doubt(model)*active%total_reach) then
                    call self%pricing%excuse_if_implied(constraints, active, self%x, k, side, &
                        doubt(model), excused)
                    if (excused) return
                end if
                step = infinity
                if (active%freedom > rounding*active%total_reach) then
                    violation = side*(constraints%activity(k, self%x) - constraints%limit(k, side))
                    step = max(violation, 0.0_dp)/active%freedom/active%freedom
                else
                    active%primal(:) = 0
                end if
                call active%find_blocking(side, rounding, step, blocking)
                if (.not. step < infinity) exit
                if (.not. may_iterate(self)) return
                call move(self, -side*step)
                multiplier = multiplier - side*step
                if (blocking == 0) then
                    call active%add(constraints, k, side, multiplier)
                    return
                end if
                call active%drop(blocking)
            end do
            ! The active constraints bar the way, and none of them can be dropped.
            call move(self, -multiplier)
            call self%pricing%excuse_if_implied(constraints, active, self%x, k, side, &
                max(forgivable, doubt(model)), excused)
            if (.not. excused) self%status = status_infeasible
        end associate
    end subroutine enforce

    !> Follow a change in the multiplier of the constraint that was last projected.
    pure subroutine move(self, change)
        type(dual_method), intent(inout) :: self
        real(dp), intent(in) :: change
        integer :: q

        q = self%active%count
        call advance(size(self%x), self%x, change, self%active%primal, self%pricing%peak)
        self%active%members(:q)%multiplier = &
            self%active%members(:q)%multiplier - change*self%active%dual(:q)
    end subroutine move

    pure subroutine advance(n, x, step, direction, peak)
        integer, value :: n
        real(dp), intent(inout) :: x(n), peak(n)
        real(dp), value :: step
        real(dp), intent(in) :: direction(n)
        integer :: j

        do j = 1, n
            x(j) = x(j) + step*direction(j)
            peak(j) = max(peak(j), abs(x(j)))
        end do
    end subroutine advance

    !> The relative error to allow in a force, which sums the errors of several variables.
    pure real(dp) function allowance(self)
        type(dual_method), intent(in) :: self
        allowance = 8*self%pricing%relative_noise
    end function allowance

    !> The relative error to expect in a combination of several constraints.
    pure real(dp) function doubt(model)
        type(qp_model), intent(in) :: model
        doubt = max(16*rounding, 4*model%precision)
    end function doubt

    !> Count an iteration, unless the limit or the observer forbids it.
    logical function may_iterate(self)
        type(dual_method), intent(inout) :: self

        if (self%iterations >= self%options%max_iterations) self%status = status_iteration_limit
        call poll(self)
        may_iterate = self%status == status_running
        if (may_iterate) self%iterations = self%iterations + 1
    end function may_iterate

    subroutine poll(self)
        type(dual_method), intent(inout) :: self
        ! An update of a small problem takes hardly longer than a poll.
        integer, parameter :: interval = 16

        if (modulo(self%active%age + 1, interval) /= 0) return
        if (.not. associated(self%options%observer)) return
        call self%options%observer%poll()
        if (self%options%observer%stop_requested) self%status = status_stopped
    end subroutine poll

end module thalweg_qp_dual_method
