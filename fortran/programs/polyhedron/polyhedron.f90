!> The region that bounds and linear constraints leave, and steps within it. Each step solves a
!> quadratic program in the variables step/sizes, starting from the last active set.
module thalweg_polyhedron
    use thalweg_bounds, only: box
    use thalweg_kinds, only: dp, eps, infinity, single_eps
    use thalweg_linear_rows, only: constraint_report, linear_constraints
    use thalweg_observer, only: observer
    use thalweg_options, only: basic_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_qp_solver, only: at_lower, at_upper, inactive, qp_solver
    use thalweg_reduced_space, only: reduced_space
    use thalweg_status, only: status_infeasible, status_optimal, status_stopped
    use thalweg_vectors, only: dot
    implicit none
    private

    !> A row holds if it fails by less than this multiple of its rounding error.
    real(dp), parameter, public :: lenience = 8

    type, public :: polyhedron
        integer :: n = 0, m = 0
        type(box), pointer :: bounds => null()
        !> Column i is row i of the constraints.
        real(dp), allocatable :: normals(:, :), lower(:), upper(:)
        !> The rows that steps need not heed, since the equations fix their values.
        logical, allocatable :: redundant(:)
        !> The unit of each variable in the quadratic programs.
        real(dp), allocatable :: x_scale(:)
        !> The size below which a variable's rounding errors are not taken to shrink with it.
        real(dp), allocatable :: typical(:)
        !> Whether a start has been sought a second time, away from the boundary.
        logical :: was_reentered = .false.
        !> The caller may give this a factor of the Hessian in those units.
        type(qp_solver) :: qp
        !> What the last call of find_multipliers() found.
        type(constraint_report) :: report
        !> The limits on the rows and on the variables for the next step, in the caller's units.
        real(dp), allocatable :: row_down(:), row_up(:), down(:), up(:)
        !> Scratch for projections, and their gradient.
        real(dp), allocatable :: shift(:), zero(:)
        !> How far the limits of each row have been moved outwards: see opened_wedge.
        real(dp), allocatable, private :: relaxation(:)
        real(dp), allocatable, private :: scaled(:, :), identity(:, :), work(:)
        type(basic_options), private :: polling
        class(solver_outcome), pointer, private :: outcome => null()
    contains
        procedure, non_overridable :: define, rescale, use_identity, limit_steps, solve, step_from
        procedure, non_overridable :: find_multipliers, project_gradient, room, rounding, excess, &
            violation
        procedure, non_overridable :: holds, open_wedge, describe_at, finalize_report
        procedure, non_overridable :: gradient_mapping
    end type polyhedron

contains

    !> The bounds, which are defined, the observer and the outcome are pointed to.
    subroutine define(self, constraints, bounds, watcher, outcome)
        class(polyhedron), intent(out) :: self
        type(linear_constraints), intent(in) :: constraints
        type(box), intent(in), target :: bounds
        class(observer), intent(in), pointer :: watcher
        class(solver_outcome), intent(inout), target :: outcome
        integer :: j, m, n, stat

        if (outcome%running()) call constraints%check(size(bounds%lower), outcome)
        if (.not. outcome%running()) return
        m = size(constraints%lower)
        n = size(bounds%lower)
        allocate (self%normals(n, m), self%scaled(n, m), self%lower(m), self%upper(m), &
            self%redundant(m), self%row_down(m), self%row_up(m), self%x_scale(n), self%down(n), &
            self%up(n), self%work(n), self%typical(n), self%shift(n), self%identity(n, n), &
            stat=stat)
        if (stat == 0) allocate (self%report%multipliers(m), self%report%bound_multipliers(n), &
            self%report%residual(n), self%zero(n), self%relaxation(m), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (self%report%sides(m), self%report%bound_sides(n), &
            source=inactive, stat=stat)
        if (stat == 0) call self%qp%prepare(n, m, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        self%m = m
        self%n = n
        self%bounds => bounds
        self%outcome => outcome
        self%polling%observer => watcher
        self%normals(:, :) = transpose(constraints%matrix)
        self%lower(:) = constraints%lower
        self%upper(:) = constraints%upper
        self%redundant(:) = .false.
        self%identity(:, :) = 0
        do j = 1, n
            self%identity(j, j) = 1
        end do
    end subroutine define

    !> Take note of new sizes.
    subroutine rescale(self)
        class(polyhedron), intent(inout) :: self
        integer :: i

        do i = 1, self%m
            self%scaled(:, i) = self%normals(:, i)*self%x_scale
        end do
        call self%qp%set_normals(self%scaled, self%lower, self%upper)
    end subroutine rescale

    !> Make the next steps projections.
    subroutine use_identity(self)
        class(polyhedron), intent(inout) :: self
        call self%qp%set_factor(self%identity)
    end subroutine use_identity

    !> Set the limits within which a step from x ends in the region.
    pure subroutine limit_steps(self, x)
        class(polyhedron), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp) :: value
        integer :: i

        do i = 1, self%m
            value = dot(self%n, self%normals(:, i), x)
            self%row_down(i) = merge(-infinity, self%lower(i) - value, self%redundant(i))
            self%row_up(i) = merge(infinity, self%upper(i) - value, self%redundant(i))
        end do
        self%down(:) = self%bounds%lower - x
        self%up(:) = self%bounds%upper - x
    end subroutine limit_steps

    !> Minimize the quadratic within the limits, which this uses up. False if that fails. A step
    !> to a bound is rounded outwards, so that admitting x + step puts the variable exactly on it.
    logical function solve(self, gradient, step) result(solved)
        class(polyhedron), intent(inout) :: self
        real(dp), intent(in), contiguous :: gradient(:)
        real(dp), intent(out), contiguous :: step(:)

        self%down(:) = self%down/self%x_scale
        self%up(:) = self%up/self%x_scale
        self%work(:) = gradient*self%x_scale
        call self%qp%set_row_limits(self%row_down, self%row_up)
        call self%qp%set_bounds(self%down, self%up)
        call self%qp%solve(self%work, warm=.true., options=self%polling)
        if (self%qp%status == status_stopped) call self%outcome%finish(status_stopped)
        solved = self%qp%status == status_optimal
        step = self%qp%x*self%x_scale
        where (self%qp%bound_sides /= inactive) step = step*(1 + 4*eps)
    end function solve

    !> The step from a point of the region to the minimum of the quadratic. It also mends what
    !> rounding has done to x, unless that makes dependent constraints contradict one another.
    logical function step_from(self, x, gradient, step) result(solved)
        class(polyhedron), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), gradient(:)
        real(dp), intent(out), contiguous :: step(:)
        logical :: opened

        do
            call limit_steps(self, x)
            solved = solve(self, gradient, step)
            if (self%qp%status == status_infeasible) then
                call limit_steps(self, x)
                self%row_down(:) = min(self%row_down, 0.0_dp)
                self%row_up(:) = max(self%row_up, 0.0_dp)
                solved = solve(self, gradient, step)
            end if
            call open_wedge(self, x, opened)
            if (.not. opened) exit
        end do
        if (.not. solved) step = 0
    end function step_from

    !> Inequalities that together make an equation, once rounded to single precision, leave a thin
    !> wedge whose edge bars half of their plane. Their forces then all but cancel. Move their
    !> limits apart by a few rounding errors, which sends the edge far off.
    subroutine open_wedge(self, x, opened)
        class(polyhedron), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        logical, intent(out) :: opened
        ! A wedge magnifies the force along its plane by 1/single_eps, so this much cancellation
        ! reveals one that holds back a thousandth of the gradient.
        real(dp), parameter :: cancellation = 1.0e-3_dp/single_eps
        ! The errors in a row at x = 0 are those at this fraction of the typical sizes.
        real(dp), parameter :: least_fraction = 1.0e-3_dp
        real(dp) :: net, wanted
        integer :: i

        opened = .false.
        if (.not. self%bounds%single .or. self%qp%status /= status_optimal) return
        associate (multipliers => self%qp%row_multipliers, work => self%work)
            work = self%qp%bound_multipliers
            do i = 1, self%m
                if (multipliers(i) /= 0) work = work + multipliers(i)*self%scaled(:, i)
            end do
            net = maxval(abs(work))
            work = max(abs(x), least_fraction*self%typical)
            do i = 1, self%m
                if (multipliers(i) == 0 .or. self%lower(i) == self%upper(i)) cycle
                if (.not. maxval(abs(multipliers(i)*self%scaled(:, i))) > cancellation*net) cycle
                wanted = lenience/2*rounding(self, i, work)
                if (.not. wanted > self%relaxation(i)) cycle
                self%lower(i) = self%lower(i) - (wanted - self%relaxation(i))
                self%upper(i) = self%upper(i) + (wanted - self%relaxation(i))
                self%relaxation(i) = wanted
                opened = .true.
            end do
        end associate
    end subroutine open_wedge

    !> Split the gradient by the last step's multipliers, keeping those of the constraints that
    !> are active at x itself. What remains measures how far x is from a solution.
    pure subroutine find_multipliers(self, x, gradient)
        class(polyhedron), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), gradient(:)
        real(dp) :: value
        integer :: i, j

        associate (report => self%report, qp => self%qp, bounds => self%bounds)
            report%residual(:) = gradient
            report%multipliers(:) = 0
            report%bound_multipliers(:) = 0
            report%sides(:) = qp%row_sides(:self%m)
            report%bound_sides(:) = qp%bound_sides
            do i = 1, self%m
                if (report%sides(i) == inactive) cycle
                value = dot(self%n, self%normals(:, i), x)
                call confirm(report%sides(i), self%lower(i), value, self%upper(i), &
                    rounding(self, i, x))
                if (report%sides(i) == inactive .or. qp%status /= status_optimal) cycle
                report%multipliers(i) = qp%row_multipliers(i)
                report%residual(:) = report%residual - report%multipliers(i)*self%normals(:, i)
            end do
            do j = 1, self%n
                if (report%bound_sides(j) == inactive) cycle
                call confirm(report%bound_sides(j), bounds%lower(j), x(j), bounds%upper(j), &
                    blur(self, j, x(j)))
                if (report%bound_sides(j) == inactive .or. qp%status /= status_optimal) cycle
                report%bound_multipliers(j) = qp%bound_multipliers(j)/self%x_scale(j)
                report%residual(j) = report%residual(j) - report%bound_multipliers(j)
            end do
        end associate
    end subroutine find_multipliers

    pure subroutine confirm(side, lower, value, upper, tolerance)
        integer, intent(inout) :: side
        real(dp), intent(in) :: lower, value, upper, tolerance

        if (lower == upper) then
            side = at_upper
        else if (merge(value - lower, upper - value, side == at_lower) > tolerance) then
            side = inactive
        end if
    end subroutine confirm

    !> Explain the gradient as fully as the constraints that are active at x can, whatever the
    !> model. `descent` is the steepest feasible direction. The factor is then the identity.
    subroutine project_gradient(self, x, gradient, descent)
        class(polyhedron), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), gradient(:)
        real(dp), intent(out), contiguous :: descent(:)
        integer :: i, j
        logical :: opened

        call use_identity(self)
        do
            call limit_steps(self, x)
            do i = 1, self%m
                call open_cone(self%row_down(i), self%row_up(i), rounding(self, i, x))
            end do
            do j = 1, self%n
                call open_cone(self%down(j), self%up(j), blur(self, j, x(j)))
            end do
            if (.not. solve(self, gradient, descent)) descent = 0
            call open_wedge(self, x, opened)
            if (.not. opened) exit
        end do
        call find_multipliers(self, x, gradient)
    end subroutine project_gradient

    !> The part of the gradient that a short projected step can follow. Unlike the report's residual
    !> it heeds constraints that are all but active. Call it after project_gradient.
    subroutine gradient_mapping(self, x, gradient, mapping)
        class(polyhedron), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), gradient(:)
        real(dp), intent(out), contiguous :: mapping(:)
        real(dp) :: t

        t = sqrt(sqrt(merge(single_eps, eps, self%bounds%single)))/ &
            max(maxval(abs(gradient)*self%x_scale), sqrt(tiny(t)))
        self%shift(:) = t*gradient
        if (step_from(self, x, self%shift, mapping)) then
            mapping = -mapping/self%x_scale/self%x_scale/t
            if (maxval(abs(mapping)*self%x_scale) < &
                maxval(abs(self%report%residual)*self%x_scale)/2) then
                return
            end if
        end if
        mapping = self%report%residual
    end subroutine gradient_mapping

    !> Turn the limits on a step into those on a direction.
    pure subroutine open_cone(down, up, tolerance)
        real(dp), intent(inout) :: down, up
        real(dp), intent(in) :: tolerance
        logical :: equation

        equation = down == up
        down = merge(0.0_dp, -infinity, equation .or. down >= -tolerance)
        up = merge(0.0_dp, infinity, equation .or. up <= tolerance)
    end subroutine open_cone

    !> The greatest multiple of a feasible step that stays in the region.
    pure real(dp) function room(self, x, step)
        class(polyhedron), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:), step(:)
        real(dp) :: rate, slack
        integer :: i, j

        room = infinity
        do j = 1, self%n
            if (step(j) == 0) cycle
            slack = merge(self%bounds%upper(j) - x(j), x(j) - self%bounds%lower(j), step(j) > 0)
            if (slack > 0) room = min(room, (1 + 4*eps)*slack/abs(step(j)))
        end do
        do i = 1, self%m
            if (room <= 1) exit
            rate = dot(self%n, self%normals(:, i), step)
            if (rate == 0 .or. self%redundant(i)) cycle
            slack = dot(self%n, self%normals(:, i), x)
            slack = merge(self%upper(i) - slack, slack - self%lower(i), rate > 0)
            if (slack >= room*abs(rate)) cycle
            ! A step along a row leaves it by rounding errors, which must not hold the step back.
            if (abs(rate) <= 4*eps*sum(abs(self%normals(:, i)*step))) cycle
            room = min(room, max(slack, rounding(self, i, x)/4)/abs(rate))
        end do
        room = max(room, 1.0_dp)
    end function room

    !> How far rounding may have moved variable j, now at x.
    pure real(dp) function blur(self, j, x)
        type(polyhedron), intent(in) :: self
        integer, intent(in) :: j
        real(dp), intent(in) :: x
        blur = merge(2*single_eps, 0.0_dp, self%bounds%single)*abs(x) + &
            16*eps*max(abs(x), self%typical(j))
    end function blur

    !> How far rounding may have moved row i at x.
    pure real(dp) function rounding(self, i, x)
        class(polyhedron), intent(in) :: self
        integer, intent(in) :: i
        real(dp), intent(in), contiguous :: x(:)
        integer :: j

        rounding = 0
        do j = 1, self%n
            rounding = rounding + abs(self%normals(j, i))*blur(self, j, x(j))
        end do
    end function rounding

    !> By how much row i passes a limit at x. It is negative within them.
    pure real(dp) function excess(self, i, x)
        class(polyhedron), intent(in) :: self
        integer, intent(in) :: i
        real(dp), intent(in), contiguous :: x(:)
        real(dp) :: value

        value = dot(self%n, self%normals(:, i), x)
        excess = max(self%lower(i) - value, value - self%upper(i))
    end function excess

    !> Whether the rows that steps must heed hold at x, but for rounding errors.
    pure logical function holds(self, x)
        class(polyhedron), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp) :: amount
        integer :: i

        holds = .false.
        do i = 1, self%m
            amount = excess(self, i, x)
            if (amount <= 0 .or. self%redundant(i)) cycle
            if (.not. amount <= lenience*rounding(self, i, x)) return
        end do
        holds = .true.
    end function holds

    !> The most by which any row passes a limit that the caller gave.
    pure real(dp) function violation(self, x)
        class(polyhedron), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:)
        integer :: i

        violation = 0
        do i = 1, self%m
            violation = max(violation, excess(self, i, x) + self%relaxation(i))
        end do
    end function violation

    !> The rows as they stand at x, for the final check.
    subroutine describe_at(self, x, rows)
        class(polyhedron), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(reduced_space), allocatable, intent(out) :: rows
        integer :: i, stat

        allocate (rows, stat=stat)
        if (stat == 0) call rows%define(self%normals, self%lower, self%upper, stat)
        call self%outcome%check_allocation(stat)
        do i = 1, merge(self%m, 0, stat == 0)
            rows%values(i) = dot(self%n, self%normals(:, i), x)
            rows%tolerance(i) = max(lenience/2*rounding(self, i, x), 2*excess(self, i, x))
        end do
    end subroutine describe_at

    !> Move the report to an outcome whose point is x.
    subroutine finalize_report(self, x, report)
        class(polyhedron), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(constraint_report), intent(out) :: report

        report%violation = violation(self, x)
        report%conflict = self%report%conflict
        report%determined = self%report%determined
        call move_alloc(self%report%multipliers, report%multipliers)
        call move_alloc(self%report%bound_multipliers, report%bound_multipliers)
        call move_alloc(self%report%residual, report%residual)
        call move_alloc(self%report%sides, report%sides)
        call move_alloc(self%report%bound_sides, report%bound_sides)
    end subroutine finalize_report

end module thalweg_polyhedron
