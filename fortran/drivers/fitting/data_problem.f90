!> Fitting a model to data, as plain least squares. The misfit is the model less the observations,
!> divided by their errors. Under a robust loss the solver sees residuals whose squares are the
!> losses of the misfits, so every least-squares method serves for robust fits unchanged. So it
!> does for counts, whose misfits are their deviance residuals.
module thalweg_data_problem
    use thalweg_blas, only: dtrsm, dtrsv
    use thalweg_kinds, only: dp, infinity, not_a_number
    use thalweg_least_squares_types, only: least_squares_outcome
    use thalweg_losses, only: loss_linear, loss_poisson, loss_supplied, loss_terms, shrinkage
    use thalweg_poisson, only: deviance_residual, fisher_weight, smooth_residual, smooth_slope
    use thalweg_problems, only: residual_problem
    implicit none
    private
    public :: restore_outcome

    !> For counts, the model's values stand in place of the misfit.
    type :: sample
        real(dp), allocatable :: x(:), misfit(:)
    end type sample

    !> With nothing set but m, the residuals are the model's values. Call prepare before each solve.
    type, abstract, extends(residual_problem), public :: data_problem
        real(dp), allocatable :: observed(:)
        !> Reciprocal standard deviations. A weight of zero leaves the observation out, which is
        !> all that a weight does for counts.
        real(dp), allocatable :: weights(:)
        !> For correlated errors: the m-by-m upper triangular U, where U'U is their covariance.
        real(dp), allocatable :: error_factor(:)
        integer :: loss = loss_linear
        !> The misfit at which a robust loss parts from the square.
        real(dp) :: loss_scale = 1
        !> Calls of the model that were made to recover a misfit, which no solver has counted.
        integer :: extra_calls = 0
        ! A loss cannot be undone accurately, so the misfits most likely to be wanted are kept.
        type(sample), private :: last, best
        logical, private :: has_gaps = .false.
        real(dp), private :: least_loss = infinity
        real(dp), allocatable, private :: z(:), rho(:, :)
    contains
        procedure(model_values), deferred :: model
        procedure :: model_jacobian, supplied_loss
        procedure :: residuals, jacobian
        procedure :: prepare
        procedure, non_overridable :: restore
    end type data_problem

    abstract interface
        subroutine model_values(self, x, values)
            import :: data_problem, dp
            implicit none
            class(data_problem), intent(inout) :: self
            real(dp), intent(in), contiguous :: x(:)
            real(dp), intent(out), contiguous :: values(:)
        end subroutine model_values
    end interface

contains

    !> Get ready for a solve with n parameters.
    subroutine prepare(self, n, stat)
        class(data_problem), intent(inout) :: self
        integer, intent(in) :: n
        integer, intent(out) :: stat

        stat = 0
        self%extra_calls = 0
        self%has_gaps = .false.
        if (allocated(self%weights)) self%has_gaps = any(self%weights == 0)
        if (self%loss == loss_linear .or. self%m < 1) return
        self%last = sample()
        self%best = sample()
        if (allocated(self%z)) deallocate (self%z)
        if (allocated(self%rho)) deallocate (self%rho)
        allocate (self%last%x(n), self%last%misfit(self%m), self%best%x(n), &
            self%best%misfit(self%m), self%z(self%m), self%rho(3, self%m), source=not_a_number, &
            stat=stat)
        self%least_loss = infinity
        if (stat /= 0) self%m = 0  ! Which every solver refuses.
        if (self%loss == loss_poisson .and. .not. allocated(self%observed)) self%m = 0
    end subroutine prepare

    !> Override this and set has_jacobian. j(i, k) is the derivative of value i by x(k).
    subroutine model_jacobian(self, x, j)
        class(data_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: j(:, :)
        j = not_a_number
    end subroutine model_jacobian

    !> Override this for loss_supplied. Column i is the loss of z(i) and its first two derivatives.
    subroutine supplied_loss(self, z, rho)
        class(data_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: z(:)
        real(dp), intent(out), contiguous :: rho(:, :)
        rho = not_a_number
    end subroutine supplied_loss

    subroutine residuals(self, x, r)
        class(data_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)
        integer :: i

        if (self%loss == loss_linear) then
            call find_misfit(self, x, r)
            return
        end if
        call visit(self, x, r)
        if (self%stop_requested) return
        if (self%loss == loss_poisson) then
            r = smooth_residual(r, self%observed)
            call leave_gaps(self, r)
        else
            call find_losses(self, r)
            if (self%stop_requested) return
            do i = 1, size(r)
                r(i) = r(i)*shrinkage(self%z(i), self%rho(:, i))
            end do
        end if
        if (sum(r**2) < self%least_loss) then
            self%least_loss = sum(r**2)
            self%best%x(:) = self%last%x
            self%best%misfit(:) = self%last%misfit
        end if
    end subroutine residuals

    subroutine jacobian(self, x, j)
        class(data_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: j(:, :)
        integer :: i, k, m

        m = size(j, 1)
        if (self%loss /= loss_linear) then
            call recall(self, x, j(:, 1))
            if (self%loss == loss_poisson) then
                self%z(:) = smooth_slope(j(:, 1), self%observed)
            else if (.not. self%stop_requested) then
                call find_losses(self, j(:, 1))
            end if
        end if
        if (.not. self%stop_requested) call self%model_jacobian(x, j)
        if (self%stop_requested) return
        if (self%loss == loss_poisson) then
            call scale_rows(self, j)
            return
        end if
        if (allocated(self%weights)) then
            do k = 1, size(x)
                call weigh(self, j(:, k))
            end do
        end if
        if (allocated(self%error_factor)) then
            call dtrsm("L", "U", "T", "N", m, size(x), 1.0_dp, self%error_factor, m, j, m)
        end if
        if (self%loss == loss_linear) return
        do i = 1, m
            j(i, :) = j(i, :)*slope(self, i)
        end do
    end subroutine jacobian

    !> Turn a solver's residuals at x back into misfits. Its Jacobian becomes the one whose square
    !> has the curvature of the loss, or Fisher's information, as a covariance needs.
    subroutine restore(self, x, r, j)
        class(data_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(inout), contiguous :: r(:)
        real(dp), intent(inout), contiguous, optional :: j(:, :)
        real(dp) :: curvature
        integer :: i

        if (self%loss == loss_linear) return
        self%stop_requested = .false.
        call recall(self, x, r)
        if (self%stop_requested) r = not_a_number
        if (self%loss == loss_poisson) then
            self%z(:) = fisher_weight(r)/smooth_slope(r, self%observed)
            if (present(j)) call scale_rows(self, j)
            r = deviance_residual(max(r, 0.0_dp), self%observed)
            call leave_gaps(self, r)
            return
        end if
        if (.not. present(j)) return
        if (.not. self%stop_requested) call find_losses(self, r)
        if (self%stop_requested) self%rho(:, :) = not_a_number
        do i = 1, size(r)
            curvature = self%rho(2, i) + 2*self%rho(3, i)*self%z(i)
            if (curvature <= 8*epsilon(curvature)*self%rho(2, i)) then
                j(i, :) = 0
            else
                j(i, :) = j(i, :)*(sqrt(curvature)/slope(self, i))
            end if
        end do
    end subroutine restore

    !> Restore a solver's outcome, and count the calls that were made behind its back.
    subroutine restore_outcome(problem, outcome)
        class(data_problem), intent(inout) :: problem
        class(least_squares_outcome), intent(inout) :: outcome

        if (.not. allocated(outcome%residuals)) return
        call problem%restore(outcome%x, outcome%residuals, outcome%jacobian)
        outcome%calls = outcome%calls + problem%extra_calls
        if (problem%loss == loss_poisson) outcome%value = sum(outcome%residuals**2)/2
    end subroutine restore_outcome

    subroutine find_misfit(self, x, r)
        class(data_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)

        call self%model(x, r)
        if (self%stop_requested .or. self%loss == loss_poisson) return
        if (allocated(self%observed)) r = r - self%observed
        if (allocated(self%weights)) call weigh(self, r)
        if (allocated(self%error_factor)) then
            call dtrsv("U", "T", "N", size(r), self%error_factor, size(r), r, 1)
        end if
    end subroutine find_misfit

    pure subroutine weigh(self, r)
        class(data_problem), intent(in) :: self
        real(dp), intent(inout), contiguous :: r(:)

        r = self%weights*r
        call leave_gaps(self, r)
    end subroutine weigh

    !> An observation that is left out may be NaN, which a zero weight would not remove.
    pure subroutine leave_gaps(self, r)
        class(data_problem), intent(in) :: self
        real(dp), intent(inout), contiguous :: r(:)
        if (self%has_gaps) where (self%weights == 0) r = 0
    end subroutine leave_gaps

    !> For counts: multiply each row of a Jacobian by its element of z.
    pure subroutine scale_rows(self, j)
        class(data_problem), intent(in) :: self
        real(dp), intent(inout), contiguous :: j(:, :)
        integer :: k

        do k = 1, size(j, 2)
            j(:, k) = self%z*j(:, k)
            call leave_gaps(self, j(:, k))
        end do
    end subroutine scale_rows

    !> Find the misfit at x, and remember it.
    subroutine visit(self, x, r)
        class(data_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)

        self%last%x(:) = x
        call find_misfit(self, x, r)
        if (self%stop_requested) r = not_a_number
        self%last%misfit(:) = r
    end subroutine visit

    !> The misfit at x, without a call if it is remembered.
    subroutine recall(self, x, r)
        class(data_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)

        if (all(x == self%best%x)) then
            r = self%best%misfit
        else if (all(x == self%last%x)) then
            r = self%last%misfit
        else
            self%extra_calls = self%extra_calls + 1
            call visit(self, x, r)
        end if
    end subroutine recall

    subroutine find_losses(self, misfit)
        class(data_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: misfit(:)
        real(dp), allocatable :: z(:), rho(:, :)
        integer :: i

        self%z(:) = (misfit/self%loss_scale)**2
        if (self%loss /= loss_supplied) then
            do i = 1, size(misfit)
                self%rho(:, i) = loss_terms(self%loss, self%z(i))
            end do
            return
        end if
        ! Moved out for the call, so that its arguments are not also parts of self.
        call move_alloc(self%z, z)
        call move_alloc(self%rho, rho)
        call self%supplied_loss(z, rho)
        call move_alloc(z, self%z)
        call move_alloc(rho, self%rho)
    end subroutine find_losses

    !> The derivative of residual i by its misfit.
    pure real(dp) function slope(self, i)
        class(data_problem), intent(in) :: self
        integer, intent(in) :: i
        slope = self%rho(2, i)/shrinkage(self%z(i), self%rho(:, i))
    end function slope

end module thalweg_data_problem
