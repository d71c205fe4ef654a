!> The least of a quadratic within the unit ball and linear constraints. As without constraints
!> (More and Sorensen 1983), the Hessian is shifted until it is definite and the step fits the ball.
!> Each shift gives a convex program, which is diagonal in the Hessian's eigenvectors.
module thalweg_ball_program
    use thalweg_blas, only: dgemm, dgemv
    use thalweg_frame, only: diagonalize
    use thalweg_kinds, only: dp, eps
    use thalweg_qp_solver, only: inactive, qp_solver
    use thalweg_status, only: status_optimal
    use thalweg_vectors, only: dot, multiply_transposed, norm
    implicit none
    private

    type, public :: ball_program
        integer :: k = 0, rows = 0
        !> The data. A solve overwrites the Hessian.
        real(dp), allocatable :: hessian(:, :), gradient(:), normals(:, :), lower(:), upper(:)
        real(dp), allocatable :: step(:)
        !> The limit at which each row is held, as in a qp_solver.
        integer, allocatable :: sides(:)
        type(qp_solver), private :: qp
        real(dp), private :: shift = 0
        !> Whether the solver has the present rows.
        logical, private :: loaded = .false.
        !> In the eigenvectors' coordinates.
        real(dp), allocatable, private :: curvatures(:), slopes(:), turned(:, :), z(:)
        real(dp), allocatable, private :: factor(:, :), work(:)
    contains
        procedure, non_overridable :: prepare, solve, solve_again, find_nearest
    end type ball_program

contains

    subroutine prepare(self, k, rows, stat)
        class(ball_program), intent(inout) :: self
        integer, intent(in) :: k, rows
        integer, intent(out) :: stat

        self%k = k
        self%rows = rows
        allocate (self%hessian(k, k), self%gradient(k), self%normals(k, rows), self%lower(rows), &
            self%upper(rows), self%step(k), self%curvatures(k), self%slopes(k), &
            self%turned(k, rows), self%z(k), self%factor(k, k), self%work(3*k), source=0.0_dp, &
            stat=stat)
        if (stat == 0) allocate (self%sides(rows), source=inactive, stat=stat)
        if (stat == 0 .and. rows > 0) call self%qp%prepare(k, rows, stat)
    end subroutine prepare

    !> Find the step, within a ball of the given radius.
    subroutine solve(self, radius, failed)
        class(ball_program), intent(inout) :: self
        real(dp), intent(in) :: radius
        logical, intent(out) :: failed
        real(dp) :: largest

        self%loaded = .false.
        call diagonalize(self%hessian, self%curvatures, self%work, failed)
        if (failed) return
        call multiply_transposed(self%hessian, self%gradient, self%slopes)
        largest = max(maxval(abs(self%slopes)), maxval(abs(self%curvatures)), tiny(largest))
        self%slopes(:) = self%slopes/largest
        self%curvatures(:) = (self%curvatures - min(self%curvatures(1), 0.0_dp))/largest
        call search(self, radius, .false., failed)
        call turn_back(self)
        self%sides(:) = inactive
        if (is_feasible(self)) return
        call search(self, radius, .true., failed)
        call turn_back(self)
    end subroutine solve

    !> Solve with the same shift, after a change to the limits.
    subroutine solve_again(self, failed)
        class(ball_program), intent(inout) :: self
        logical, intent(out) :: failed

        if (self%loaded) call self%qp%set_row_limits(self%lower, self%upper)
        call try_shift(self, .true., failed)
        call turn_back(self)
    end subroutine solve_again

    !> The shortest step that meets the constraints, whatever its length.
    subroutine find_nearest(self, failed)
        class(ball_program), intent(inout) :: self
        logical, intent(out) :: failed
        integer :: j

        self%hessian(:, :) = 0
        do j = 1, self%k
            self%hessian(j, j) = 1
        end do
        self%curvatures(:) = 0
        self%slopes(:) = 0
        self%shift = 1
        self%loaded = .false.
        call self%solve_again(failed)
    end subroutine find_nearest

    !> The reciprocal of the step's length is nearly linear in the shift, so false position finds
    !> the shift. Bisection of its logarithm takes every third turn.
    subroutine search(self, radius, constrained, failed)
        type(ball_program), intent(inout) :: self
        real(dp), intent(in) :: radius
        logical, intent(in) :: constrained
        logical, intent(out) :: failed
        real(dp), parameter :: slack = 0.03_dp
        integer, parameter :: max_trials = 40
        real(dp) :: slope, low, high, below, above, miss
        integer :: trial

        slope = norm(self%k, self%slopes)/radius
        low = max(1.0e-8_dp*slope, 100*eps)
        self%shift = low
        call try_shift(self, constrained, failed)
        if (.not. failed .and. norm(self%k, self%z) <= radius) return
        below = -1
        if (.not. failed) below = radius/norm(self%k, self%z) - 1
        high = 0
        above = 0
        self%shift = max(slope, 10*low)
        do trial = 1, max_trials
            call try_shift(self, constrained, failed)
            if (failed) return
            miss = radius/max(norm(self%k, self%z), eps) - 1
            if (abs(miss) <= slack) return
            if (miss < 0) then
                low = self%shift
                below = miss
            else
                high = self%shift
                above = miss
            end if
            if (high == 0) then
                self%shift = 4*low
            else if (modulo(trial, 3) == 0) then
                self%shift = sqrt(low*high)
            else
                self%shift = low + (high - low)*below/(below - above)
            end if
        end do
        failed = miss < 0
    end subroutine search

    subroutine try_shift(self, constrained, failed)
        type(ball_program), intent(inout) :: self
        logical, intent(in) :: constrained
        logical, intent(out) :: failed
        integer :: j

        failed = .false.
        if (.not. constrained) then
            self%z(:) = -self%slopes/(self%curvatures + self%shift)
            return
        end if
        if (.not. self%loaded) then
            call dgemm("T", "N", self%k, self%rows, self%k, 1.0_dp, self%hessian, self%k, &
                self%normals, self%k, 0.0_dp, self%turned, self%k)
            call self%qp%set_normals(self%turned, self%lower, self%upper)
            self%loaded = .true.
            self%factor(1, 1) = 0
        end if
        if (self%factor(1, 1) /= sqrt(self%curvatures(1) + self%shift)) then
            do j = 1, self%k
                self%factor(j, j) = sqrt(self%curvatures(j) + self%shift)
            end do
            call self%qp%set_factor(self%factor)
        end if
        call self%qp%solve(self%slopes, warm=.true.)
        failed = self%qp%status /= status_optimal
        if (failed) return
        self%z(:) = self%qp%x
        self%sides(:) = self%qp%row_sides
    end subroutine try_shift

    pure subroutine turn_back(self)
        type(ball_program), intent(inout) :: self
        call dgemv("N", self%k, self%k, 1.0_dp, self%hessian, self%k, self%z, 1, 0.0_dp, &
            self%step, 1)
    end subroutine turn_back

    pure logical function is_feasible(self)
        type(ball_program), intent(in) :: self
        real(dp) :: value
        integer :: i

        is_feasible = .true.
        do i = 1, self%rows
            value = dot(self%k, self%normals(:, i), self%step)
            is_feasible = value >= self%lower(i) .and. value <= self%upper(i)
            if (.not. is_feasible) return
        end do
    end function is_feasible

end module thalweg_ball_program
