!> Where a least-squares run stands: its point, and the model there.
module thalweg_fit_state
    use thalweg_final_check, only: final_check
    use thalweg_fit_rules, only: brisk
    use thalweg_gauss_newton_model, only: gauss_newton_model
    use thalweg_iterate, only: swap
    use thalweg_jacobian_source, only: jacobian_source
    use thalweg_kinds, only: all_finite, dp, eps, infinity
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_secant_term, only: secant_term
    use thalweg_tolerances, only: relative_length
    use thalweg_vectors, only: multiply_transposed
    implicit none
    private
    public :: swap

    type, public :: fit_point
        real(dp), allocatable :: x(:), r(:)
        !> Half the sum of squares.
        real(dp) :: cost = infinity
    end type fit_point

    type, public :: fit_state
        type(residual_evaluator) :: eval
        type(jacobian_source) :: source
        type(gauss_newton_model) :: model
        type(secant_term) :: secant
        type(final_check) :: check
        !> Whether the final check is spared, since the start has passed it.
        logical :: is_known = .false.
        integer :: max_iterations = 0
        !> Whether the model includes the secant term.
        logical :: augmented = .false.
        type(fit_point) :: point, trial, spare
        real(dp), allocatable :: jacobian(:, :)
        !> Whether the Jacobian and the model belong to the point.
        logical :: linearized = .false.
        !> The start, the last step taken, the Gauss-Newton step from the point, and scratch.
        real(dp), allocatable :: start(:), last_step(:), full_step(:), work(:)
        !> The relative length of the Gauss-Newton step.
        real(dp) :: full_length = infinity
        !> The size of each variable, below which a step in it is not measured against it.
        real(dp), allocatable :: typical(:)
        !> Room for a scaled step, as column 0, and for those that follow it on the same Jacobian.
        real(dp), allocatable :: chords(:, :)
    contains
        procedure, non_overridable :: prepare, linearize, differentiate, learn, relative, cost_noise
    end type fit_state

    interface swap
        module procedure swap_points
    end interface swap

contains

    !> Allocate everything and evaluate at the start, through the evaluator, which is open.
    subroutine prepare(self)
        class(fit_state), intent(inout) :: self
        integer, parameter :: most_chords = 12
        integer :: m, n, chords, stat

        if (.not. self%eval%outcome%running()) return
        m = self%eval%problem%m
        n = size(self%eval%outcome%x)
        ! More would cost as much as a new Jacobian, which is cheaper if it is supplied.
        chords = min(merge(n/4, n - 1, self%eval%problem%has_jacobian), most_chords)
        allocate (self%jacobian(m, n), self%point%x(n), self%point%r(m), self%trial%x(n), &
            self%trial%r(m), self%spare%x(n), self%spare%r(m), self%start(n), self%last_step(n), &
            self%full_step(n), self%work(n), self%typical(n), self%chords(n, 0:chords), stat=stat)
        if (stat == 0) call self%model%prepare(m, n, stat)
        if (stat == 0) call self%secant%prepare(n, stat)
        call self%eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        call self%eval%first_residuals(self%point%x, self%point%r, self%point%cost)
        call self%source%prepare(self%eval, self%point%x)
        self%start(:) = self%point%x
        self%last_step(:) = 0
        self%full_step(:) = 0
        self%model%scale(:) = 0
    end subroutine prepare

    !> Form the Jacobian and the model at the point. `linearized` says whether that worked.
    subroutine linearize(self)
        class(fit_state), intent(inout) :: self

        associate (eval => self%eval, model => self%model, x => self%point%x)
            self%linearized = .false.
            call self%source%evaluate(eval, x, self%point%r, self%jacobian)
            if (.not. eval%outcome%running()) return
            self%linearized = model%factorize(self%jacobian, self%point%r, &
                max(2*self%source%accuracy(eval), 32*eps))
            if (.not. self%linearized) return
            call self%source%calibrate(x, sqrt(2*self%point%cost), model%column_norms)
            if (allocated(eval%options%typical_x)) then
                self%typical(:) = eval%options%typical_x
                model%scale(:) = 1/self%typical
            else
                ! A scale never falls, or a variable would run away as its effect fades (More 1978).
                self%typical(:) = self%source%typical
                model%scale(:) = max(model%scale, model%column_norms, sqrt(tiny(1.0_dp)))
            end if
            if (self%secant%pending) call self%secant%finish_update(model%gradient, self%last_step)
            self%augmented = self%secant%helps
            if (self%augmented) self%augmented = model%augment(self%secant%matrix)
            call model%restrict(eval%bounds, x)
            call model%full_step(self%full_step)
            self%full_length = relative(self, self%full_step)
        end associate
    end subroutine linearize

    !> The Jacobian and the gradient without the rest of the model, for the last point of a run.
    subroutine differentiate(self, keep_jacobian)
        class(fit_state), intent(inout) :: self
        logical, intent(in) :: keep_jacobian

        if (.not. keep_jacobian) then
            call self%source%evaluate(self%eval, self%point%x, self%point%r, self%jacobian)
        end if
        call multiply_transposed(self%jacobian, self%point%r, self%model%gradient)
        self%linearized = self%eval%outcome%running() .and. all_finite(self%model%gradient)
    end subroutine differentiate

    !> Begin to learn from the step just taken, which made this reduction in the cost.
    subroutine learn(self, reduction)
        class(fit_state), intent(inout) :: self
        real(dp), intent(in) :: reduction
        real(dp) :: predicted
        integer :: j

        if (reduction > brisk*(self%point%cost + reduction)) then
            call self%secant%forget()
            return
        end if
        ! A shorter step changes the Jacobian or the cost by little more than their errors.
        if (self%relative(self%last_step) < 256*self%source%accuracy(self%eval)) return
        if (reduction < 16*self%cost_noise()) return
        predicted = self%model%reduction(self%last_step)
        do j = 1, merge(size(self%last_step), 0, self%augmented)
            predicted = predicted + &
                self%last_step(j)*dot_product(self%secant%matrix(:, j), self%last_step)/2
        end do
        call self%secant%begin_update(self%jacobian, self%model%gradient, self%point%r, &
            self%last_step, predicted - reduction)
    end subroutine learn

    !> The relative length of a step from the point.
    pure real(dp) function relative(self, step)
        class(fit_state), intent(in) :: self
        real(dp), intent(in), contiguous :: step(:)
        relative = relative_length(step, self%point%x, self%typical, scale=self%eval%scale)
    end function relative

    !> The error to expect in the cost.
    pure real(dp) function cost_noise(self)
        class(fit_state), intent(in) :: self
        cost_noise = self%source%noise_in(self%point%cost, self%eval)
    end function cost_noise

    pure subroutine swap_points(a, b)
        type(fit_point), intent(inout) :: a, b
        real(dp) :: held

        call swap(a%x, b%x)
        call swap(a%r, b%r)
        held = a%cost
        a%cost = b%cost
        b%cost = held
    end subroutine swap_points

end module thalweg_fit_state
