!> Least squares under linear constraints by reverse communication: each call returns for the
!> caller to evaluate at one point, and between calls the whole run lies in a workspace. Its reals
!> keep their meaning if they are rounded to the precision of the function.
module thalweg_reverse_fit
    use thalweg_bounds, only: box
    use thalweg_constrained_fit_iteration, only: resume
    use thalweg_constrained_fit_state, only: constrained_fit_options, constrained_fit_outcome, &
        fit_memory, need_jacobian, resumable_fit
    use thalweg_kinds, only: dp, eps, infinity, int64, single_eps
    use thalweg_linear_rows, only: linear_constraints
    use thalweg_phase_1, only: end_if_infeasible, phase_1, preprocess
    use thalweg_resumable_differences, only: resumable_differences
    use thalweg_status, only: status_running
    use thalweg_vectors, only: dot, norm
    use thalweg_workspace, only: workspace
    implicit none
    private
    public :: reals_needed

    type, public :: reverse_fit
        !> The caller copies this out after each call that leaves the outcome running, and back in.
        type(workspace) :: saved
        !> The point at which the residuals, and the Jacobian if it is supplied, are wanted.
        real(dp), allocatable :: x(:)
        !> The start of the run.
        real(dp), allocatable :: start(:)
        type(resumable_fit), private :: fit
        type(resumable_differences), private :: differences
        type(box), private :: bounds
        !> The status that stands if the function still has its old value at the last point.
        integer, private :: ending = status_running
        logical, private :: repeated = .false.
    contains
        procedure, non_overridable :: describe, begin, reopen, answer
    end type reverse_fit

contains

    pure integer(int64) function reals_needed(m, n, max_terms)
        integer, intent(in) :: m, n, max_terms
        integer, parameter :: scalars = 20
        reals_needed = scalars + (m + n + 9_int64)*n + m + &
            (m + int(n, int64))*max(1, min(max_terms, n))
    end function reals_needed

    pure integer function integers_needed(n, rows)
        integer, intent(in) :: n, rows
        integer, parameter :: scalars = 24
        integers_needed = scalars + n + rows
    end function integers_needed

    !> State the problem, on every call. Self, the options and the outcome must be targets.
    subroutine describe(self, m, has_jacobian, single, lower, upper, constraints, options, outcome)
        class(reverse_fit), intent(out), target :: self
        integer, intent(in) :: m
        logical, intent(in) :: has_jacobian, single
        real(dp), allocatable, intent(in) :: lower(:), upper(:)
        type(linear_constraints), intent(in) :: constraints
        type(constrained_fit_options), intent(in), target :: options
        type(constrained_fit_outcome), intent(inout), target :: outcome
        integer :: n, stat

        n = size(constraints%matrix, 2)
        call self%bounds%define(n, lower, upper, outcome)
        self%bounds%single = single
        call self%fit%region%define(constraints, self%bounds, options%observer, outcome)
        if (.not. outcome%running()) return
        self%fit%region%x_scale(:) = 1
        call self%fit%prepare(m, options, outcome)
        allocate (self%saved%reals(reals_needed(m, n, options%max_terms)), self%x(n), &
            self%start(n), self%fit%source%typical(n), outcome%x(n), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (self%saved%integers(integers_needed(n, self%fit%region%m)), &
            source=0, stat=stat)
        call outcome%check_allocation(stat)
        self%fit%differenced = .not. has_jacobian
        self%fit%source%precision = merge(single_eps, eps, single)
    end subroutine describe

    !> Start a run, and ask for the first point.
    subroutine begin(self, start)
        class(reverse_fit), intent(inout), target :: self
        real(dp), intent(in) :: start(:)

        self%start(:) = start
        call go_to_start(self)
        call put_aside(self)
    end subroutine begin

    subroutine go_to_start(self)
        type(reverse_fit), intent(inout), target :: self

        associate (fit => self%fit, outcome => self%fit%outcome)
            fit%fit_memory = fit_memory()
            self%ending = status_running
            outcome%iterations = 0
            self%x(:) = self%start
            call self%bounds%project(self%x)
            call size_up(self)
            call phase_1(fit%region, self%x, outcome)
            call end_if_infeasible(fit%region, outcome)
            outcome%x(:) = self%x
            fit%peak(:) = 0
            fit%source%forward = fit%differenced
            ! There is no second try at a column, so no variable is taken to be small at first.
            fit%source%typical(:) = 1
        end associate
    end subroutine go_to_start

    subroutine size_up(self)
        type(reverse_fit), intent(inout) :: self

        call preprocess(self%fit%region, self%start, self%fit%options, self%fit%outcome)
        self%fit%x_scale(:) = self%fit%region%x_scale
    end subroutine size_up

    !> Read the run from the workspace.
    subroutine reopen(self)
        class(reverse_fit), intent(inout), target :: self

        call self%saved%rewind_to(write=.false.)
        call keep_all(self)
        self%fit%point%cost = cost_of(self%fit%point%r)
    end subroutine reopen

    !> Go on from the values at x. Afterwards either the outcome has ended or x is a new request.
    subroutine answer(self, r, jacobian)
        class(reverse_fit), intent(inout), target :: self
        real(dp), intent(in), contiguous :: r(:)
        !> This is not read if the Jacobian is to come from differences.
        real(dp), intent(in), contiguous :: jacobian(:, :)

        call size_up(self)
        if (self%ending /= status_running) then
            call confirm_ending(self, r)
        else
            call supply(self, r, jacobian)
        end if
        call put_aside(self)
    end subroutine answer

    !> Give the run all that the values at x can, and find the next point that it needs.
    subroutine supply(self, r, jacobian)
        type(reverse_fit), intent(inout), target :: self
        real(dp), intent(in), contiguous :: r(:), jacobian(:, :)
        logical :: waiting

        associate (fit => self%fit, outcome => self%fit%outcome, differences => self%differences)
            if (fit%need /= need_jacobian) then
                fit%trial%x(:) = self%x
                fit%trial%r(:) = r
                fit%trial%cost = cost_of(r)
                call resume(fit)
            else if (fit%differenced) then
                call differences%take(fit%point%r, r, fit%jacobian)
            end if
            waiting = .false.
            do while (outcome%running() .and. .not. waiting)
                if (fit%need == need_jacobian .and. fit%differenced) then
                    waiting = differences%next_point(self%bounds, fit%source, fit%point%x, self%x, &
                        fit%jacobian)
                else if (fit%need == need_jacobian) then
                    waiting = any(self%x /= fit%point%x)
                    self%x(:) = fit%point%x
                    if (.not. waiting) fit%jacobian(:, :) = jacobian
                else
                    waiting = .true.
                    self%x(:) = fit%trial%x
                end if
                if (.not. waiting) call resume(fit)
            end do
            if (waiting .or. .not. fit%point%cost < infinity) return
            call return_point(self)
            if (all(self%x == fit%point%x) .or. self%repeated) return
            self%ending = outcome%status
            call outcome%reopen()
            self%x(:) = fit%point%x
        end associate
    end subroutine supply

    !> A caller who abandons a run and starts on another function with the same start, constraints
    !> and workspace cannot be told from one who goes on. So the last point is evaluated again, and
    !> if its residuals have changed the run starts over, once.
    subroutine confirm_ending(self, r)
        type(reverse_fit), intent(inout), target :: self
        real(dp), intent(in), contiguous :: r(:)
        real(dp), parameter :: telling = 1.0e-3_dp

        associate (fit => self%fit)
            fit%trial%r(:) = r - fit%point%r
            if (norm(size(r), fit%trial%r) <= &
                max(telling*norm(size(r), r), 16*fit%source%residual_noise())) then
                call return_point(self)
                call fit%outcome%finish(self%ending)
            else
                self%repeated = .true.
                call go_to_start(self)
            end if
        end associate
    end subroutine confirm_ending

    pure subroutine return_point(self)
        type(reverse_fit), intent(inout) :: self

        self%fit%outcome%x(:) = self%fit%point%x
        self%fit%outcome%value = self%fit%point%cost
    end subroutine return_point

    pure real(dp) function cost_of(r) result(cost)
        real(dp), intent(in), contiguous :: r(:)

        cost = dot(size(r), r, r)/2
        if (.not. cost < infinity) cost = infinity
    end function cost_of

    subroutine put_aside(self)
        type(reverse_fit), intent(inout) :: self

        call self%saved%rewind_to(write=.true.)
        call keep_all(self)
    end subroutine put_aside

    !> Everything that must outlast a call.
    subroutine keep_all(self)
        type(reverse_fit), intent(inout) :: self
        integer :: i

        associate (saved => self%saved, fit => self%fit, qp => self%fit%region%qp)
            call fit%keep_in(saved)
            call self%differences%keep_in(saved)
            call saved%keep(self%x)
            call saved%keep(self%start)
            call saved%keep(self%ending)
            call saved%keep(self%repeated)
            do i = 1, size(qp%row_sides)
                call saved%keep(qp%row_sides(i))
            end do
            do i = 1, size(qp%bound_sides)
                call saved%keep(qp%bound_sides(i))
            end do
        end associate
    end subroutine keep_all

end module thalweg_reverse_fit
