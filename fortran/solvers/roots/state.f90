!> Where the solution of a square system stands: its point, and the model there.
module thalweg_root_state
    use thalweg_iterate, only: swap
    use thalweg_jacobian_source, only: jacobian_source
    use thalweg_kinds, only: all_finite, dp, eps, infinity
    use thalweg_options, only: chosen
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_root_model, only: root_model
    use thalweg_root_types, only: root_options
    use thalweg_status, only: status_iteration_limit
    use thalweg_stencils, only: first_typical, forward_point
    use thalweg_vectors, only: norm
    implicit none
    private

    type, public :: root_point
        real(dp), allocatable :: x(:), f(:)
        !> The norm of f, which is infinite where the function fails.
        real(dp) :: norm = infinity
    end type root_point

    type, public :: root_state
        type(root_options), pointer :: options => null()
        type(residual_evaluator) :: eval
        type(jacobian_source) :: source
        type(root_model) :: model
        type(root_point) :: point, trial
        !> The last Jacobian that was formed, and the norms of its columns.
        real(dp), allocatable :: jacobian(:, :), column_norms(:)
        !> Whether there is a model, and whether that Jacobian belongs to the point.
        logical :: has_model = .false., is_fresh = .false.
        real(dp), allocatable :: start(:), step(:)
        real(dp) :: first_norm = 0, tolerance = 0
        !> A bound on the error in each residual, once that has been stated or measured.
        real(dp), allocatable :: noise(:)
    contains
        procedure, non_overridable :: prepare, linearize, try, move, check_limit, size_of
        procedure, non_overridable :: return_to_best, exceeds
    end type root_state

contains

    !> Allocate everything and evaluate at the start, through the evaluator, which is open.
    subroutine prepare(self, options)
        class(root_state), intent(inout) :: self
        type(root_options), intent(in), target :: options
        real(dp) :: cost
        integer :: n, stat

        if (.not. self%eval%outcome%running()) return
        self%options => options
        n = self%eval%problem%m
        allocate (self%jacobian(n, n), self%column_norms(n), self%point%x(n), self%point%f(n), &
            self%trial%x(n), self%trial%f(n), self%start(n), self%step(n), self%noise(n), stat=stat)
        if (stat == 0) call self%model%prepare(n, stat)
        call self%eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        call self%eval%first_residuals(self%point%x, self%point%f, cost)
        if (.not. self%eval%outcome%running()) return
        call self%source%prepare(self%eval, self%point%x)
        self%point%norm = norm(n, self%point%f)
        self%first_norm = self%point%norm
        self%start(:) = self%point%x
        self%noise(:) = 3*self%eval%problem%noise
        self%tolerance = chosen(options%step_tolerance, sqrt(eps))
    end subroutine prepare

    !> Form the Jacobian and the model at the point. `is_fresh` says whether that worked.
    subroutine linearize(self)
        class(root_state), intent(inout) :: self
        integer :: j

        associate (options => self%options, model => self%model, point => self%point)
            if (min(options%lower_bandwidth, options%upper_bandwidth) >= 0 .and. &
                .not. self%eval%problem%has_jacobian) then
                call difference_band(self)
            else
                call self%source%evaluate(self%eval, point%x, point%f, self%jacobian)
            end if
            self%is_fresh = self%eval%outcome%running()
            if (.not. self%is_fresh) return
            do j = 1, model%n
                self%column_norms(j) = norm(model%n, self%jacobian(:, j))
            end do
            self%is_fresh = all_finite(self%column_norms)
            if (.not. self%is_fresh) return
            call self%source%calibrate(point%x, point%norm, self%column_norms)
            if (allocated(options%typical_x)) then
                model%scale(:) = 1/options%typical_x
            else
                ! A scale never falls, or a variable would run away as its effect fades (More 1978).
                model%scale(:) = max(model%scale, self%column_norms)
                where (model%scale == 0) model%scale = 1
            end if
            call model%factorize(self%jacobian)
            call model%centre(point%f)
            self%has_model = .true.
        end associate
    end subroutine linearize

    !> Columns that share no row are differenced in one call (Curtis, Powell and Reid 1974).
    subroutine difference_band(self)
        type(root_state), intent(inout) :: self
        real(dp) :: cost, h
        integer :: n, below, above, group, j, first, last

        if (.not. self%eval%begin_gradient()) return
        n = self%model%n
        below = min(self%options%lower_bandwidth, n)
        above = min(self%options%upper_bandwidth, n)
        self%jacobian(:, :) = 0
        associate (x => self%point%x, moved => self%trial%x)
            do group = 1, min(n, below + above + 1)
                moved(:) = x
                do j = group, n, below + above + 1
                    h = self%eval%step(j, x(j), sqrt(self%source%precision)*self%size_of(j))
                    moved(j) = forward_point(self%eval%bounds, j, x(j), sign(h, x(j)))
                end do
                call self%eval%sample(moved, self%trial%f, cost)
                if (cost == infinity) self%trial%f(:) = infinity
                do j = group, n, below + above + 1
                    if (moved(j) == x(j)) cycle
                    first = max(1, j - above)
                    last = min(n, j + below)
                    self%jacobian(first:last, j) = &
                        (self%trial%f(first:last) - self%point%f(first:last))/(moved(j) - x(j))
                end do
            end do
        end associate
    end subroutine difference_band

    !> Evaluate at the end of the step, which becomes what the bounds and rounding leave of it.
    subroutine try(self)
        class(root_state), intent(inout) :: self

        associate (trial => self%trial)
            trial%x(:) = self%point%x + self%step
            call self%eval%residuals(trial%x, trial%f, trial%norm)
            if (trial%norm == infinity) return
            trial%norm = norm(size(trial%f), trial%f)
            self%step(:) = trial%x - self%point%x
        end associate
    end subroutine try

    !> Make the trial the point.
    subroutine move(self)
        class(root_state), intent(inout) :: self

        call swap(self%point%x, self%trial%x)
        call swap(self%point%f, self%trial%f)
        self%point%norm = self%trial%norm
        self%is_fresh = .false.
        call self%source%calibrate(self%point%x, self%point%norm, self%column_norms)
        call self%eval%end_iteration(self%point%x, self%point%norm**2/2)
    end subroutine move

    !> Go back to the lowest point that has been seen.
    subroutine return_to_best(self)
        class(root_state), intent(inout) :: self

        if (all(self%point%x == self%eval%outcome%x)) return
        self%point%x(:) = self%eval%outcome%x
        self%point%f(:) = self%eval%best
        self%point%norm = norm(size(self%point%f), self%point%f)
        self%is_fresh = .false.
    end subroutine return_to_best

    !> End the run if no further iteration is allowed.
    subroutine check_limit(self)
        class(root_state), intent(inout) :: self

        associate (outcome => self%eval%outcome, n => self%model%n)
            if (outcome%iterations < chosen(self%options%max_iterations, 200*(n + 1))) return
            call outcome%finish(status_iteration_limit)
        end associate
    end subroutine check_limit

    !> The size against which a change in variable j is measured. One near zero borrows it from the
    !> terms beside its own, and if all vanish, from a small fraction of its size at the start.
    pure real(dp) function size_of(self, j)
        class(root_state), intent(in) :: self
        integer, intent(in) :: j

        size_of = max(abs(self%point%x(j)), self%source%typical(j), &
            sqrt(self%source%precision)*first_typical(self%start(j)))
    end function size_of

    !> Whether some element of a step is more than a fraction of its variable's size, or is NaN.
    pure logical function exceeds(self, step, fraction)
        class(root_state), intent(in) :: self
        real(dp), intent(in), contiguous :: step(:)
        real(dp), intent(in) :: fraction
        integer :: j

        exceeds = .false.
        do j = 1, size(step)
            exceeds = .not. abs(step(j)) <= fraction*size_of(self, j)
            if (exceeds) return
        end do
    end function exceeds

end module thalweg_root_state
