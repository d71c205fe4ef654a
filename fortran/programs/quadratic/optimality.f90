!> The check that decides success. It knows the problem and the answer, and nothing of the method.
module thalweg_qp_optimality
    use thalweg_kinds, only: dp, eps, infinity, is_finite
    use thalweg_qp_model, only: envelop, qp_model
    use thalweg_qp_types, only: qp_outcome
    use thalweg_vectors, only: dot
    implicit none
    private

    !> The relative error in the optimality conditions that counts as success.
    real(dp), parameter, public :: tolerance = 1.0e-9_dp
    !> A relative error that is not worth another step.
    real(dp), parameter, public :: fine = 1.0e-12_dp
    !> The weight of magnitudes that only bring rounding: some 500 roundings pass the tolerance.
    real(dp), parameter :: rounding_weight = 1.0e-4_dp

    type, public :: optimality_check
        !> The relative errors in the constraints, complementarity included, and in stationarity.
        real(dp) :: primal_error = infinity, dual_error = infinity
        real(dp), allocatable, private :: activities(:), residual(:), sizes(:), terms(:)
    contains
        procedure, non_overridable :: prepare, measure, passed
    end type optimality_check

contains

    pure subroutine prepare(self, n, rows, stat)
        class(optimality_check), intent(inout) :: self
        integer, intent(in) :: n, rows
        integer, intent(out) :: stat
        allocate (self%activities(n + rows), self%residual(n), self%sizes(n), self%terms(n), &
            stat=stat)
    end subroutine prepare

    pure logical function passed(self)
        class(optimality_check), intent(in) :: self
        passed = self%primal_error <= tolerance .and. self%dual_error <= tolerance
    end function passed

    !> Judge the outcome's x and multipliers, and set its value, violation and optimality. Each
    !> condition is measured against its own terms, so that no scaling can hide an error. `units`
    !> are typical sizes of the variables, up to a common factor.
    pure subroutine measure(self, model, g, units, outcome)
        class(optimality_check), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: g(model%hessian%n), units(model%hessian%n)
        type(qp_outcome), intent(inout) :: outcome

        call measure_constraints(self, model, units, outcome)
        call measure_stationarity(self, model, g, units, outcome)
        if (.not. (is_finite(outcome%value) .and. is_finite(sum(self%residual)))) then
            self%dual_error = infinity
        end if
    end subroutine measure

    pure subroutine measure_constraints(self, model, units, outcome)
        type(optimality_check), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: units(model%hessian%n)
        type(qp_outcome), intent(inout) :: outcome
        ! Dependent rows of rounded data may conflict by this many times their precision.
        real(dp), parameter :: conflict = 100
        real(dp) :: multiplier, above, below, error, leniency
        integer :: k, n

        n = model%hessian%n
        leniency = max(1.0_dp, conflict*model%precision/tolerance)
        self%sizes(:) = abs(outcome%x)
        call envelop(n, self%sizes, units)
        self%sizes(:) = leniency*abs(outcome%x) + rounding_weight*self%sizes
        call model%constraints%evaluate(outcome%x, self%activities)
        outcome%violation = 0
        self%primal_error = 0
        do k = model%constraints%first_limited, n + model%constraints%rows
            if (k <= n) then
                multiplier = outcome%bound_multipliers(k)
            else
                multiplier = outcome%row_multipliers(k - n)
            end if
            above = self%activities(k) - model%constraints%lower(k)
            below = model%constraints%upper(k) - self%activities(k)
            error = max(-above, -below)
            outcome%violation = max(outcome%violation, error)
            if (multiplier > 0) error = abs(above)
            if (multiplier < 0) error = abs(below)
            if (error <= 8*eps*abs(self%activities(k))) cycle
            self%primal_error = max(self%primal_error, &
                error/max(model%constraints%magnitude(k, self%sizes), tiny(error)))
        end do
    end subroutine measure_constraints

    pure subroutine measure_stationarity(self, model, g, units, outcome)
        type(optimality_check), intent(inout) :: self
        type(qp_model), intent(in) :: model
        real(dp), intent(in) :: g(model%hessian%n), units(model%hessian%n)
        type(qp_outcome), intent(inout) :: outcome
        integer :: i, j, n

        n = model%hessian%n
        associate (x => outcome%x, multipliers => outcome%row_multipliers)
            call model%hessian%multiply(x, self%residual)
            outcome%value = dot(n, x, g) + dot(n, x, self%residual)/2
            self%sizes(:) = abs(g) + abs(self%residual) + tiny(1.0_dp)
            self%residual(:) = self%residual + g - outcome%bound_multipliers
            do i = 1, size(multipliers)
                if (multipliers(i) == 0) cycle
                call model%constraints%add_normal(n + i, -multipliers(i), self%residual)
            end do
            outcome%optimality = maxval(abs(self%residual))
            self%dual_error = maxval(abs(self%residual)/self%sizes)
            if (self%dual_error <= fine/10) return

            ! Allow for cancellation within H x and among the constraints. An element of x that
            ! should be zero keeps the rounding errors of the others.
            self%activities(:n) = abs(x)
            call envelop(n, self%activities, units)
            self%terms(:) = self%sizes
            do j = 1, n
                self%terms(:) = self%terms + &
                    max(abs(x(j)), self%activities(j)/100)*abs(model%hessian%matrix(:, j))
            end do
            do i = 1, size(multipliers)
                if (multipliers(i) == 0) cycle
                self%terms(:) = self%terms + abs(multipliers(i)*model%constraints%normals(:, i))
            end do
        end associate
        self%activities(:n) = 1/units
        call envelop(n, self%terms, self%activities)
        self%dual_error = maxval(abs(self%residual)/(self%sizes + rounding_weight*self%terms))
    end subroutine measure_stationarity

end module thalweg_qp_optimality
