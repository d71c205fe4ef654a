!> A reusable solver for strictly convex quadratic programs, by the dual active-set method of
!> Goldfarb and Idnani (1983):
!>
!>     minimize g'x + x'Hx/2   subject to   row_lower <= A x <= row_upper,  lower <= x <= upper.
!>
!>     call qp%prepare(n, max_rows, stat)            ! the only call that allocates
!>     call qp%set_hessian(h)                        ! or set_factor(l), where H = L L'
!>     call qp%set_rows(a, row_lower, row_upper)     ! or set_normals(transpose of a, ...)
!>     call qp%set_bounds(lower, upper)
!>     call qp%solve(g, warm=.true.)
!>     if (qp%status == status_optimal) ... qp%x, qp%row_multipliers(:m), qp%row_sides(:m)
!>
!> Each setter copies its data, which stand until it is called again; at first there are no rows
!> and no bounds. An absent limit is infinite, and equal limits make an equality. Rows may be
!> dependent, duplicated or zero. A warm solve after a change to g or to limits alone reuses the
!> factors, and so costs O(n^2).
module thalweg_qp_solver
    use thalweg_blas, only: drot, dsymv, dtrmv
    use thalweg_kinds, only: all_finite, dp, eps, infinity
    use thalweg_lapack, only: dpotrf, dtrtri
    use thalweg_options, only: basic_options, chosen
    use thalweg_qp_constraints, only: qp_constraints
    use thalweg_qp_products, only: add_to_columns, combine_columns, dot_columns
    use thalweg_rotations, only: make_rotation
    use thalweg_status, only: status_infeasible, status_iteration_limit, status_nonconvex, &
        status_numerical_failure, status_optimal, status_running
    use thalweg_triangular, only: solve_upper, solve_upper_transposed
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    !> The side on which a constraint is active. An active equality is at_lower or at_upper.
    integer, parameter, public :: at_lower = -1, inactive = 0, at_upper = 1

    type, public :: qp_solver
        !> status_optimal, status_infeasible, status_nonconvex (H is not positive definite),
        !> status_iteration_limit, status_stopped or status_numerical_failure (NaN, overflow).
        integer :: status = status_running
        !> Constraints added and dropped in the last solve.
        integer :: iterations = 0
        !> The solution, which keeps its bounds exactly, and the objective there.
        real(dp), allocatable :: x(:)
        real(dp) :: value = 0
        !> g + H x = A' row_multipliers + bound_multipliers. So a multiplier is positive at a lower
        !> limit, negative at an upper one, and zero if its constraint is inactive.
        real(dp), allocatable :: row_multipliers(:), bound_multipliers(:)
        !> The active set, whose normals are independent. A warm solve starts from these, and the
        !> caller may change them first: any guess is safe.
        integer, allocatable :: row_sides(:), bound_sides(:)

        type(qp_constraints), private :: constraints
        integer, private :: n = 0, q = 0
        logical, private :: factored = .false.
        real(dp), allocatable, private :: h(:, :), j(:, :), r(:, :), d(:), z(:), dual(:), u(:)
        real(dp), allocatable, private :: spread(:), reach(:), activities(:), target(:), w(:)
        integer, allocatable, private :: member(:), side(:), sense(:)
        logical, allocatable, private :: excused(:)
    contains
        procedure, non_overridable :: prepare, set_hessian, set_factor, set_rows, set_normals
        procedure, non_overridable :: set_row_limits, set_bounds, solve
    end type qp_solver

contains

    !> Make room for n variables and up to max_rows rows. stat is nonzero if memory ran out.
    subroutine prepare(self, n, max_rows, stat)
        class(qp_solver), intent(out) :: self
        integer, intent(in) :: n, max_rows
        integer, intent(out) :: stat

        self%n = n
        call self%constraints%prepare(n, max_rows, stat)
        if (stat /= 0) return
        allocate (self%x(n), self%row_multipliers(max_rows), self%bound_multipliers(n), &
            self%row_sides(max_rows), self%bound_sides(n), self%h(n, n), self%j(n, n), &
            self%r(n, n), self%d(n), self%z(n), self%dual(n), self%u(n), self%spread(n), &
            self%reach(n), self%activities(n + max_rows), self%target(n), self%w(n), &
            self%member(n), self%side(n + max_rows), self%sense(n), self%excused(n + max_rows), &
            stat=stat)
        if (stat /= 0) return
        self%row_sides = inactive
        self%bound_sides = inactive
    end subroutine prepare

    !> Give H, n by n. Only its lower triangle is read.
    subroutine set_hessian(self, h)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: h(:, :)
        self%h(:, :) = h
        self%factored = .false.
    end subroutine set_hessian

    !> Give H as L L', with L n by n. Only its lower triangle is read; its diagonal has any signs.
    subroutine set_factor(self, l)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: l(:, :)
        self%h(:, :) = l
        self%factored = .true.
    end subroutine set_factor

    !> Give A, m by n, and its m limits. m is at most max_rows, and may be 0.
    subroutine set_rows(self, a, row_lower, row_upper)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: a(:, :), row_lower(:), row_upper(:)

        self%constraints%normals(:, :size(a, 1)) = transpose(a)
        call self%constraints%measure_rows(size(a, 1))
        call self%set_row_limits(row_lower, row_upper)
    end subroutine set_rows

    !> The same from the transpose of A, n by m, which is the quicker to copy.
    subroutine set_normals(self, normals, row_lower, row_upper)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: normals(:, :), row_lower(:), row_upper(:)

        self%constraints%normals(:, :size(normals, 2)) = normals
        call self%constraints%measure_rows(size(normals, 2))
        call self%set_row_limits(row_lower, row_upper)
    end subroutine set_normals

    !> Change the limits of the rows, and keep A.
    subroutine set_row_limits(self, row_lower, row_upper)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: row_lower(:), row_upper(:)

        self%constraints%lower(self%n + 1:self%n + size(row_lower)) = row_lower
        self%constraints%upper(self%n + 1:self%n + size(row_upper)) = row_upper
    end subroutine set_row_limits

    subroutine set_bounds(self, lower, upper)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: lower(:), upper(:)

        self%constraints%lower(:self%n) = lower
        self%constraints%upper(:self%n) = upper
    end subroutine set_bounds

    !> Solve for the linear term g. With warm, start from row_sides and bound_sides. The options
    !> are for a limit on iterations and an observer to poll; no iterate is reported.
    subroutine solve(self, g, warm, options)
        class(qp_solver), intent(inout) :: self
        real(dp), intent(in), contiguous :: g(:)
        logical, intent(in), optional :: warm
        type(basic_options), intent(in), optional :: options
        integer :: k, n, m, limit, round, guess

        n = self%n
        m = self%constraints%rows
        limit = 1000 + 20*(n + m)
        if (present(options)) limit = chosen(options%max_iterations, limit)
        self%status = status_running
        self%iterations = 0
        self%x = 0
        self%u = 0
        self%q = 0
        self%side = inactive
        self%excused = .false.
        call factorize(self)
        if (any(self%constraints%lower(:n + m) > self%constraints%upper(:n + m))) then
            self%status = status_infeasible
        end if
        if (self%status == status_running) then
            do k = 1, n + m
                if (self%constraints%lower(k) == self%constraints%upper(k)) call try(self, k, at_lower)
            end do
            if (present(warm)) then
                do k = 1, merge(n + m, 0, warm)
                    if (k <= n) guess = self%bound_sides(k)
                    if (k > n) guess = self%row_sides(k - n)
                    if (guess /= inactive .and. self%side(k) == inactive) call try(self, k, guess)
                end do
            end if
            call refine(self, g)
            do round = 1, 8
                call release(self, g)
                guess = self%iterations
                do while (self%status == status_running)
                    k = most_violated(self, 4.0_dp**round)
                    if (k == 0) exit
                    call enforce(self, k)
                    if (self%iterations > limit) self%status = status_iteration_limit
                end do
                if (self%status /= status_running) exit
                if (round > 1 .and. guess == self%iterations) exit
                call refine(self, g)
            end do
        end if
        if (.not. all_finite(self%x)) self%status = status_numerical_failure
        if (self%status == status_running) self%status = status_optimal
        self%x(:) = max(self%constraints%lower(:n), min(self%constraints%upper(:n), self%x))
        self%activities = 0
        do k = 1, self%q
            if (self%sense(k)*self%u(k) >= 0) self%activities(self%member(k)) = self%u(k)
            if (self%member(k) <= n) self%x(self%member(k)) = self%target(k)
        end do
        self%bound_multipliers(:) = self%activities(:n)
        self%row_multipliers(:) = self%activities(n + 1:)
        self%bound_sides(:) = self%side(:n)
        self%row_sides(:) = self%side(n + 1:)
        call multiply(self)
        self%value = dot(n, self%x, g) + dot(n, self%x, self%w)/2
    end subroutine solve

    subroutine multiply(self)
        type(qp_solver), intent(inout) :: self

        self%w(:) = self%x
        if (self%factored) then
            call dtrmv("L", "T", "N", self%n, self%h, self%n, self%w, 1)
            call dtrmv("L", "N", "N", self%n, self%h, self%n, self%w, 1)
        else
            call dsymv("L", self%n, 1.0_dp, self%h, self%n, self%x, 1, 0.0_dp, self%w, 1)
        end if
    end subroutine multiply

    subroutine factorize(self)
        type(qp_solver), intent(inout) :: self
        integer :: k, info

        self%j = 0
        do k = 1, self%n
            self%j(k, k:) = self%h(k:, k)
        end do
        info = 0
        if (.not. self%factored) call dpotrf("U", self%n, self%j, self%n, info)
        if (info == 0) call dtrtri("U", "N", self%n, self%j, self%n, info)
        if (info /= 0) self%status = status_nonconvex
        do k = 1, self%n
            self%spread(k) = norm2(self%j(k, k:))
        end do
    end subroutine factorize

    subroutine project(self, k, free, noise)
        type(qp_solver), intent(inout) :: self
        integer, intent(in) :: k
        real(dp), intent(out) :: free, noise
        integer :: n, q

        n = self%n
        q = self%q
        call self%constraints%transform(k, self%j, self%d)
        self%dual(:q) = self%d(:q)
        call solve_upper(q, self%r, self%dual)
        noise = 100*eps*(self%constraints%magnitude(k, self%spread) + &
            sum(abs(self%dual(:q))*self%reach(:q)))
        free = norm(n - q, self%d(q + 1:))
        if (free <= noise) free = 0
        call combine_columns(n, merge(n - q, 0, free > 0), self%j(:, q + 1:), self%d(q + 1:), self%z)
    end subroutine project

    subroutine try(self, k, side)
        type(qp_solver), intent(inout) :: self
        integer, intent(in) :: k, side
        real(dp) :: free, noise

        if (abs(merge(self%constraints%lower(k), self%constraints%upper(k), side < 0)) == infinity) return
        call project(self, k, free, noise)
        if (free > 100*noise) call add(self, k, side, free, 0.0_dp)
    end subroutine try

    subroutine add(self, k, side, free, multiplier)
        type(qp_solver), intent(inout) :: self
        integer, intent(in) :: k, side
        real(dp), intent(in) :: free, multiplier
        real(dp) :: pivot
        integer :: n, q

        n = self%n
        q = self%q + 1
        self%q = q
        pivot = -sign(free, self%d(q))
        self%w(:) = (self%z - pivot*self%j(:, q))/(pivot*(self%d(q) - pivot))
        call add_to_columns(n, n - q, self%j(:, q + 1:), self%w, self%d(q + 1:))
        self%j(:, q) = self%z/pivot
        self%r(:q - 1, q) = self%d(:q - 1)
        self%r(q, q) = pivot
        self%member(q) = k
        self%side(k) = side
        self%u(q) = multiplier
        self%target(q) = merge(self%constraints%lower(k), self%constraints%upper(k), side < 0)
        self%sense(q) = merge(0, -side, self%constraints%lower(k) == self%constraints%upper(k))
        self%reach(q) = self%constraints%magnitude(k, self%spread)
    end subroutine add

    subroutine drop(self, place)
        type(qp_solver), intent(inout) :: self
        integer, intent(in) :: place
        real(dp) :: c, s
        integer :: k, q

        q = self%q - 1
        self%q = q
        self%side(self%member(place)) = inactive
        do k = place, q
            self%r(:k + 1, k) = self%r(:k + 1, k + 1)
            self%member(k) = self%member(k + 1)
            self%u(k) = self%u(k + 1)
            self%target(k) = self%target(k + 1)
            self%sense(k) = self%sense(k + 1)
            self%reach(k) = self%reach(k + 1)
        end do
        do k = place, q
            call make_rotation(self%r(k, k), self%r(k + 1, k), c, s)
            call drot(q - k, self%r(k, k + 1), self%n, self%r(k + 1, k + 1), self%n, c, s)
            call drot(self%n, self%j(:, k), 1, self%j(:, k + 1), 1, c, s)
        end do
        self%iterations = self%iterations + 1
        self%excused = .false.
    end subroutine drop

    subroutine refine(self, g)
        type(qp_solver), intent(inout) :: self
        real(dp), intent(in), contiguous :: g(:)
        integer :: k, n, q

        n = self%n
        q = self%q
        call multiply(self)
        self%w(:) = -self%w - g
        do k = 1, q
            call self%constraints%add_normal(self%member(k), self%u(k), self%w)
            self%dual(k) = self%target(k) - self%constraints%activity(self%member(k), self%x)
        end do
        call solve_upper_transposed(q, self%r, self%dual)
        call dot_columns(n, n, self%j, self%w, self%d)
        self%w(:q) = self%dual(:q) - self%d(:q)
        call solve_upper(q, self%r, self%w)
        self%u(:q) = self%u(:q) + self%w(:q)
        self%d(:q) = self%dual(:q)
        call combine_columns(n, n, self%j, self%d, self%z)
        self%x(:) = self%x + self%z
    end subroutine refine

    subroutine release(self, g)
        type(qp_solver), intent(inout) :: self
        real(dp), intent(in), contiguous :: g(:)
        integer :: k, q

        do while (self%q > 0)
            q = self%q
            self%w(:q) = self%sense(:q)*self%u(:q)*self%reach(:q)
            k = minloc(self%w(:q), 1)
            if (.not. self%w(k) < -100*eps*sum(abs(self%u(:q))*self%reach(:q))) return
            call drop(self, k)
            call refine(self, g)
        end do
    end subroutine release

    integer function most_violated(self, slack) result(best)
        type(qp_solver), intent(inout) :: self
        real(dp), intent(in) :: slack
        real(dp) :: worst, violation
        integer :: k

        call self%constraints%evaluate(self%x, self%activities)
        worst = slack*eps*maxval(abs(self%x))
        best = 0
        associate (c => self%constraints)
            do k = 1, c%n + c%rows
                violation = max(c%lower(k) - self%activities(k), self%activities(k) - c%upper(k))
                if (.not. violation > worst*c%length(k)) cycle
                if (self%side(k) /= inactive .or. self%excused(k)) cycle
                worst = violation/max(c%length(k), tiny(worst))
                best = k
            end do
        end associate
    end function most_violated

    subroutine enforce(self, p)
        type(qp_solver), intent(inout) :: self
        integer, intent(in) :: p
        real(dp) :: free, noise, gap, goal, step, multiplier, error, rate
        integer :: side, k, blocking, q

        side = merge(at_lower, at_upper, self%activities(p) < self%constraints%lower(p))
        goal = merge(self%constraints%lower(p), self%constraints%upper(p), side < 0)
        multiplier = 0
        do
            q = self%q
            call project(self, p, free, noise)
            gap = side*(self%constraints%activity(p, self%x) - goal)
            if (free == 0 .and. multiplier == 0) then
                error = abs(goal) + self%constraints%magnitude(p, self%x)
                do k = 1, q
                    gap = gap - side*self%dual(k)* &
                        (self%constraints%activity(self%member(k), self%x) - self%target(k))
                    error = error + abs(self%dual(k))*self%constraints%magnitude(self%member(k), self%x)
                end do
                self%excused(p) = gap <= 1000*eps*error
                if (self%excused(p)) return
            end if
            step = infinity
            if (free > 0) step = max(gap, 0.0_dp)/free/free
            blocking = 0
            do k = 1, q
                rate = -side*self%sense(k)*self%dual(k)
                if (.not. rate*self%reach(k) > noise) cycle
                if (max(self%sense(k)*self%u(k), 0.0_dp) >= step*rate) cycle
                step = max(self%sense(k)*self%u(k), 0.0_dp)/rate
                blocking = k
            end do
            if (.not. step < infinity) then
                self%status = status_infeasible
                return
            end if
            self%x(:) = self%x - side*step*self%z
            self%u(:q) = self%u(:q) + side*step*self%dual(:q)
            multiplier = multiplier - side*step
            if (blocking == 0) exit
            call drop(self, blocking)
        end do
        call add(self, p, side, free, multiplier)
        self%iterations = self%iterations + 1
    end subroutine enforce

end module thalweg_qp_solver
