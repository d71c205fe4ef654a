!> The iterate of the interior-point method. The problem is restated, scaled, as c(x) - slack = 0
!> with bounds on v = (x, slack), and the Lagrangian is weight f + y'(c - slack) - z'room.
module thalweg_barrier_state
    use thalweg_barrier_curvature, only: lagrangian_curvature
    use thalweg_barrier_types, only: interior_point_options, interior_point_outcome
    use thalweg_constrained_evaluator, only: constrained_evaluator, constrained_point, swap_points
    use thalweg_gradient_source, only: gradient_source
    use thalweg_iterate, only: swap
    use thalweg_kinds, only: all_finite, dp
    use thalweg_normals_source, only: normals_source
    use thalweg_sparse_joining, only: swap_matrices
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private

    !> A variable with one bound is drawn to it by this multiple of mu, or it might drift away.
    real(dp), parameter :: drag = 1.0e-5_dp

    type, extends(constrained_point), public :: barrier_point
        !> The slacks, c - slack, and the distance to each bound. The distances are kept apart from
        !> x, in whose rounding they would be lost.
        real(dp), allocatable :: slack(:), residual(:), room(:)
        !> Column i is the gradient of constraint i, unscaled.
        type(sparse_matrix) :: rows
        !> The sum of the residuals' sizes, and the barrier's terms without their factor mu.
        real(dp) :: infeasibility = 0, barrier = 0
    end type barrier_point

    !> A step in v, y and z, and the fractions of it that keep the bounds and z positive.
    type, public :: barrier_step
        real(dp), allocatable :: v(:), y(:), z(:)
        real(dp) :: primal = 1, dual = 1
    end type barrier_step

    type, public :: barrier_state
        type(constrained_evaluator) :: eval
        type(interior_point_options), pointer :: options => null()
        type(interior_point_outcome), pointer :: outcome => null()
        type(gradient_source) :: objective
        type(normals_source) :: normals
        type(lagrangian_curvature) :: curvature
        integer :: n = 0, m = 0
        type(barrier_point) :: point, trial
        real(dp), allocatable :: y(:), z(:)
        real(dp) :: mu = 0.1_dp
        !> The scales of the objective and of the constraints.
        real(dp) :: weight = 1
        real(dp), allocatable :: row_scale(:)
        !> Each variable's typical size, and the larger of that and its present one.
        real(dp), allocatable :: typical(:), sizes(:)
        !> Bound k is side(k) (v(at(k)) - limit(k)) >= 0. `pull` is its drag.
        integer, allocatable :: at(:)
        real(dp), allocatable :: side(:), limit(:), pull(:)
        !> Which elements of v can move, and which constraints are kept feasible.
        logical, allocatable :: free(:), kept(:)
        !> Scratch, as long as y.
        real(dp), allocatable :: work(:)
    contains
        procedure, non_overridable :: list_bounds, element, measure, try, differentiate, advance
        procedure, non_overridable :: lagrangian_gradient, add_barrier_gradient, merit, is_exact
    end type barrier_state

contains

    !> List the finite bounds on v, and make room for all that goes with them.
    subroutine list_bounds(self, lower, upper)
        class(barrier_state), intent(inout) :: self
        real(dp), intent(in) :: lower(:), upper(:)
        integer :: j, k, stat

        self%free(:) = lower < upper
        k = count(self%free .and. lower > -huge(lower)) + count(self%free .and. upper < huge(upper))
        allocate (self%at(k), self%side(k), self%limit(k), self%pull(k), self%z(k), &
            self%point%room(k), self%trial%room(k), stat=stat)
        call self%outcome%check_allocation(stat)
        k = 0
        do j = 1, merge(size(lower), 0, stat == 0)
            if (self%free(j) .and. lower(j) > -huge(lower)) call list(1, lower(j), upper(j))
            if (self%free(j) .and. upper(j) < huge(upper)) call list(-1, upper(j), lower(j))
        end do

    contains

        subroutine list(side, limit, other)
            integer, intent(in) :: side
            real(dp), intent(in) :: limit, other

            k = k + 1
            self%at(k) = j
            self%side(k) = side
            self%limit(k) = limit
            self%pull(k) = merge(0.0_dp, drag, abs(other) < huge(other))
        end subroutine list

    end subroutine list_bounds

    !> Element j of v.
    pure real(dp) function element(self, point, j)
        class(barrier_state), intent(in) :: self
        type(barrier_point), intent(in) :: point
        integer, intent(in) :: j

        if (j <= self%n) then
            element = point%x(j)
        else
            element = point%slack(j - self%n)
        end if
    end function element

    !> Complete the trial point from its constraints, slacks and distances.
    pure subroutine measure(self)
        class(barrier_state), intent(inout) :: self
        ! A product of so many distances stays in range, and takes one logarithm.
        integer, parameter :: batch = 4
        real(dp) :: total, term
        integer :: k

        associate (trial => self%trial, room => self%trial%room)
            trial%residual(:) = self%row_scale*trial%c - trial%slack
            trial%infeasibility = sum(abs(trial%residual))
            total = 0
            do k = 1, size(room), batch
                term = product(room(k:min(size(room), k + batch - 1)))
                if (term > tiny(term) .and. term < huge(term)) then
                    total = total - log(term)
                else
                    total = total - sum(log(room(k:min(size(room), k + batch - 1))))
                end if
            end do
            trial%barrier = total + sum(self%pull*room)
        end associate
    end subroutine measure

    !> Make the trial point a fraction of a step dv away. It is `usable` if the functions are
    !> finite there, and the rows that are kept feasible hold.
    subroutine try(self, dv, fraction, usable)
        class(barrier_state), intent(inout) :: self
        real(dp), intent(in), contiguous :: dv(:)
        real(dp), intent(in) :: fraction
        logical, intent(out) :: usable
        real(dp) :: apparent
        integer :: k

        associate (point => self%point, trial => self%trial, n => self%n)
            trial%x(:) = point%x + fraction*dv(:n)
            trial%slack(:) = point%slack + fraction*dv(n + 1:)
            do k = 1, size(self%at)
                trial%room(k) = point%room(k) + fraction*self%side(k)*dv(self%at(k))
                apparent = self%side(k)*(element(self, trial, self%at(k)) - self%limit(k))
                if (apparent > 1.0e-4_dp*abs(self%limit(k))) trial%room(k) = apparent
            end do
            usable = self%eval%evaluate_constraints(trial%constrained_point)
            if (usable) usable = .not. any(self%kept .and. trial%violations /= 0)
            if (usable) usable = self%eval%evaluate_objective(trial%constrained_point)
        end associate
        if (usable) call follow_constraints(self)
        if (usable) call self%measure()
    end subroutine try

    !> A slack takes the value of its constraint, if that leaves it well inside its limits (Byrd,
    !> Nocedal and Waltz 2003). The curvature of a constraint that is far from binding then does
    !> not count as infeasibility, and cut the steps short.
    pure subroutine follow_constraints(self)
        type(barrier_state), intent(inout) :: self
        real(dp), parameter :: clear = 1.0e-4_dp
        integer :: i, k

        associate (trial => self%trial, move => self%work)
            move = merge(self%row_scale*trial%c - trial%slack, 0.0_dp, self%free(self%n + 1:))
            do k = size(self%at), 1, -1
                i = self%at(k) - self%n
                if (i < 1) exit
                if (trial%room(k) < clear .or. -self%side(k)*move(i) > trial%room(k)/2) move(i) = 0
            end do
            trial%slack(:) = trial%slack + move
            do k = size(self%at), 1, -1
                i = self%at(k) - self%n
                if (i < 1) exit
                trial%room(k) = trial%room(k) + self%side(k)*move(i)
            end do
        end associate
    end subroutine follow_constraints


    !> The first derivatives at the trial point, which are `usable` if they are finite.
    subroutine differentiate(self, usable)
        class(barrier_state), intent(inout), target :: self
        logical, intent(out) :: usable

        associate (trial => self%trial)
            call self%objective%evaluate(self%eval%objective_evaluator, trial%x, trial%value, &
                trial%gradient)
            usable = all_finite(trial%gradient)
            if (usable) call self%normals%evaluate(self%eval, trial%x, trial%rows, usable, trial%c)
        end associate
    end subroutine differentiate

    !> Exchange the point and the trial point.
    pure subroutine advance(self)
        class(barrier_state), intent(inout) :: self
        real(dp) :: held(2)

        associate (a => self%point, b => self%trial)
            call swap_points(a%constrained_point, b%constrained_point)
            call swap(a%slack, b%slack)
            call swap(a%residual, b%residual)
            call swap(a%room, b%room)
            call swap_matrices(a%rows, b%rows)
            held = [a%infeasibility, a%barrier]
            a%infeasibility = b%infeasibility
            a%barrier = b%barrier
            b%infeasibility = held(1)
            b%barrier = held(2)
            self%sizes(:) = max(abs(a%x), self%typical)
        end associate
    end subroutine advance

    !> The gradient in v of weight f + y'(c - slack).
    pure subroutine lagrangian_gradient(self, weight, g)
        class(barrier_state), intent(inout) :: self
        real(dp), intent(in) :: weight
        real(dp), intent(out), contiguous :: g(:)

        g(:self%n) = weight*self%point%gradient
        self%work(:) = self%row_scale*self%y
        call self%point%rows%add_product(self%work, g)
        g(self%n + 1:) = -self%y
    end subroutine lagrangian_gradient

    pure subroutine add_barrier_gradient(self, mu, g)
        class(barrier_state), intent(in) :: self
        real(dp), intent(in) :: mu
        real(dp), intent(inout), contiguous :: g(:)
        integer :: k

        do k = 1, size(self%at)
            g(self%at(k)) = g(self%at(k)) + mu*self%side(k)*(self%pull(k) - 1/self%point%room(k))
        end do
    end subroutine add_barrier_gradient

    !> The barrier function.
    pure real(dp) function merit(self, point)
        class(barrier_state), intent(in) :: self
        type(barrier_point), intent(in) :: point
        merit = self%weight*point%value + self%mu*point%barrier
    end function merit

    !> Whether all the first derivatives are supplied.
    pure logical function is_exact(self)
        class(barrier_state), intent(in) :: self
        is_exact = self%eval%problem%has_gradient .and. self%normals%exact
    end function is_exact

end module thalweg_barrier_state
