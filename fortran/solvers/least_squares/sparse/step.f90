!> The step of a sparse fit: the minimizer of the model within the trust region, by More's (1978)
!> iteration for the damping, and then brought within the bounds.
module thalweg_sparse_step
    use thalweg_kinds, only: dp, infinity
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_sparse_model, only: sparse_model
    use thalweg_vectors, only: dot
    implicit none
    private

    type, public :: sparse_step
        !> The step, and the reduction that the model predicts.
        real(dp), allocatable :: p(:)
        real(dp) :: predicted = 0
        !> The damping of the last step, from which the next search starts.
        real(dp) :: damping = 0
        !> Whether the radius had no part in the step.
        logical :: is_full = .false.
        !> The Gauss-Newton step and its reduction, if that has been found at this point. Each try
        !> of a damping costs a factorization, so it is not found just to be tested.
        real(dp), allocatable :: full(:)
        real(dp) :: full_reduction = infinity
        real(dp), allocatable, private :: g(:), other(:), rest(:)
    contains
        procedure, non_overridable :: prepare, find, find_full
    end type sparse_step

contains

    subroutine prepare(self, n, stat)
        class(sparse_step), intent(inout) :: self
        integer, intent(in) :: n
        integer, intent(out) :: stat

        allocate (self%p(n), self%full(n), self%g(n), self%other(n), self%rest(n), source=0.0_dp, &
            stat=stat)
    end subroutine prepare

    subroutine find(self, model, eval, x, radius)
        class(sparse_step), intent(inout) :: self
        type(sparse_model), intent(inout) :: model
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: radius

        call hold_blocked(model, eval, x)
        if (model%source%problem%matrix_free) then
            call model%minimize(eval, model%gradient, 0.0_dp, radius, self%p, self%predicted, &
                self%is_full)
            if (self%is_full) self%full(:) = self%p
            if (self%is_full) self%full_reduction = self%predicted
        else
            call find_damping(self, model, eval, radius)
        end if
        if (eval%bounds%bounded) call keep_within_bounds(self, model, eval, x, radius)
    end subroutine find

    subroutine find_full(self, model, eval, x)
        class(sparse_step), intent(inout) :: self
        type(sparse_model), intent(inout) :: model
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:)
        logical :: inside

        call hold_blocked(model, eval, x)
        call model%set_damping(eval, 0.0_dp)
        call model%minimize(eval, model%gradient, 0.0_dp, infinity, self%full, &
            self%full_reduction, &
            inside)
    end subroutine find_full

    pure subroutine hold_blocked(model, eval, x)
        type(sparse_model), intent(inout) :: model
        type(residual_evaluator), intent(in) :: eval
        real(dp), intent(in), contiguous :: x(:)
        integer :: j

        model%held(:) = .false.
        do j = 1, merge(size(x), 0, eval%bounds%bounded)
            model%held(j) = eval%bounds%blocks(j, x(j), -model%gradient(j))
        end do
    end subroutine hold_blocked

    !> Newton's method for 1/|scale*p| = 1/radius, which is nearly linear in the damping. It is
    !> content with a rough answer, since each try costs a factorization.
    subroutine find_damping(self, model, eval, radius)
        type(sparse_step), intent(inout) :: self
        type(sparse_model), intent(inout) :: model
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in) :: radius
        real(dp), parameter :: slack = 1.3_dp
        integer, parameter :: max_tries = 12
        real(dp) :: length, low, high, next
        integer :: try
        logical :: inside, full_is_long

        low = 0
        high = sqrt(sum(merge(0.0_dp, model%gradient/model%scale, model%held)**2))/radius
        full_is_long = .false.
        if (self%full_reduction < infinity) full_is_long = model%scaled_length(self%full) > radius
        next = min(self%damping, high)
        do try = 1, max_tries
            self%damping = next
            call model%set_damping(eval, next)
            call model%minimize(eval, model%gradient, next, infinity, self%p, self%predicted, &
                inside)
            length = model%scaled_length(self%p)
            if (next == 0) then
                self%full(:) = self%p
                self%full_reduction = self%predicted
                full_is_long = length > slack*radius
                if (.not. full_is_long) exit
            end if
            if (length <= slack*radius .and. slack*length >= radius .or. .not. length > 0) exit
            if (length > radius) low = next
            if (length < radius) high = next
            self%g(:) = model%scale**2*self%p/length
            self%other(:) = self%g
            call model%precondition(self%other)
            next = next + (length - radius)/radius/dot(size(self%g), self%g, self%other)
            if (.not. (next > low .and. next <= high)) then
                next = merge(max(1.0e-3_dp*high, sqrt(low*high)), 0.0_dp, full_is_long .or. low > 0)
            end if
        end do
        self%is_full = self%damping == 0
        self%predicted = self%predicted + self%damping*length**2/2
        if (.not. length > slack*radius) return
        self%p(:) = self%p*(radius/length)
        self%predicted = model%reduction(eval, self%p)
    end subroutine find_damping

    !> Project the step. While that loses much of its promise, hold the variables that it moved on
    !> their bounds, and minimize over the rest again.
    subroutine keep_within_bounds(self, model, eval, x, radius)
        type(sparse_step), intent(inout) :: self
        type(sparse_model), intent(inout) :: model
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: radius
        real(dp), parameter :: good_fraction = 0.7_dp
        integer, parameter :: max_rounds = 6
        real(dp) :: unbounded, projected, length
        integer :: round
        logical :: inside

        associate (lower => eval%bounds%lower, upper => eval%bounds%upper, p => self%other)
            if (.not. any(self%p < lower - x .or. self%p > upper - x)) return
            p = self%p
            unbounded = self%predicted
            self%predicted = -infinity
            do round = 1, max_rounds
                model%held(:) = model%held .or. p < lower - x .or. p > upper - x
                p = max(lower - x, min(upper - x, p))
                length = model%scaled_length(p)
                self%rest(:) = merge(p*(radius/length), p, length > 2*radius)
                projected = model%reduction(eval, self%rest)
                if (projected > self%predicted) self%p(:) = self%rest
                if (projected > self%predicted) self%predicted = projected
                if (projected >= good_fraction*unbounded .and. projected > 0) exit
                if (round == max_rounds .or. .not. eval%outcome%running()) exit
                p = merge(p, 0.0_dp, model%held)
                call model%gradient_at(eval, p, self%g)
                call model%set_damping(eval, self%damping)
                call model%minimize(eval, self%g, self%damping, radius, self%rest, unbounded, &
                    inside)
                p = p + self%rest
                unbounded = model%reduction(eval, p)
                if (.not. unbounded > max(self%predicted, 0.0_dp)) exit
            end do
        end associate
    end subroutine keep_within_bounds

end module thalweg_sparse_step
