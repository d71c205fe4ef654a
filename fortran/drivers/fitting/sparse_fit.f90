!> Sparse least squares under a robust loss. As in a dense fit, the solver sees residuals whose
!> squares are the losses, and so a Jacobian whose rows are scaled.
module thalweg_sparse_fit
    use thalweg_data_problem, only: data_problem
    use thalweg_kinds, only: dp
    use thalweg_least_squares_types, only: least_squares_options, sparse_least_squares_outcome
    use thalweg_losses, only: loss_linear
    use thalweg_sparse_levenberg_marquardt, only: solve_sparse_fit
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_problem, only: sparse_residual_problem
    use thalweg_status, only: status_out_of_memory
    implicit none
    private
    public :: solve_sparse_least_squares

    !> The losses of another problem's residuals. Its one column is their derivatives by those.
    !> Extend it, and override supplied_loss, for a loss of your own.
    type, extends(data_problem), public :: robust_loss
        class(sparse_residual_problem), pointer, private :: plain => null()
    contains
        procedure :: model, model_jacobian
    end type robust_loss

    type, extends(sparse_residual_problem) :: robust_problem
        class(robust_loss), pointer :: losses => null()
        real(dp), allocatable :: factors(:, :), weighted(:)
        type(sparse_matrix) :: unscaled
        integer :: stat = 0
    contains
        procedure :: residuals, sparse_jacobian, linearize, jacobian_product, transposed_product
    end type robust_problem

contains

    !> Under a `loss` the outcome's value is that of the loss, its residuals are the plain ones, and
    !> the square of its Jacobian has the curvature of the loss, as a covariance needs.
    subroutine solve_sparse_least_squares(problem, start, options, outcome, loss)
        class(sparse_residual_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(least_squares_options), intent(in), target :: options
        type(sparse_least_squares_outcome), intent(out), target :: outcome
        class(robust_loss), intent(inout), target, optional :: loss
        type(robust_problem), target :: robust
        logical :: is_plain

        is_plain = .not. present(loss)
        if (.not. is_plain) is_plain = loss%loss == loss_linear .or. problem%m < 1
        if (is_plain) then
            call solve_sparse_fit(problem, start, options, outcome)
            return
        end if
        call wrap(problem, loss, size(start), robust, outcome)
        if (outcome%running()) call solve_sparse_fit(robust, start, options, outcome)
        if (robust%stat /= 0) call outcome%revise(status_out_of_memory)
        if (.not. allocated(outcome%residuals)) return
        robust%factors(:, :) = 1
        call loss%restore(outcome%x, outcome%residuals, robust%factors)
        outcome%calls = outcome%calls + loss%extra_calls
        if (allocated(outcome%jacobian_rows%start)) then
            call scale_rows(outcome%jacobian_rows, robust%factors(:, 1), by_rows=.true.)
        end if
    end subroutine solve_sparse_least_squares

    subroutine wrap(problem, loss, n, robust, outcome)
        class(sparse_residual_problem), intent(inout), target :: problem
        class(robust_loss), intent(inout), target :: loss
        integer, intent(in) :: n
        type(robust_problem), intent(inout) :: robust
        type(sparse_least_squares_outcome), intent(inout) :: outcome
        integer :: stat

        if (.not. problem%has_jacobian) call problem%pattern%check("the pattern", .false., outcome)
        if (.not. outcome%running()) return
        problem%stop_requested = .false.
        loss%stop_requested = .false.
        loss%plain => problem
        loss%m = problem%m
        robust%losses => loss
        robust%m = problem%m
        robust%has_jacobian = problem%has_jacobian
        robust%by_rows = problem%by_rows
        robust%matrix_free = problem%matrix_free
        robust%noise = problem%noise
        call relay(robust)
        call loss%prepare(n, stat)
        if (stat == 0) then
            allocate (robust%factors(problem%m, 1), robust%weighted(problem%m), stat=stat)
        end if
        if (stat == 0 .and. allocated(problem%lower)) then
            allocate (robust%lower, source=problem%lower, stat=stat)
        end if
        if (stat == 0 .and. allocated(problem%upper)) then
            allocate (robust%upper, source=problem%upper, stat=stat)
        end if
        if (stat == 0 .and. .not. problem%has_jacobian) then
            call robust%pattern%copy_of(problem%pattern, stat)
        end if
        call outcome%check_allocation(stat)
    end subroutine wrap

    !> Pass on what the plain problem said during a call.
    subroutine relay(self)
        class(robust_problem), intent(inout) :: self

        self%stop_requested = self%losses%plain%stop_requested .or. self%losses%stop_requested
        self%single = self%losses%plain%single
        self%precision = self%losses%plain%precision
    end subroutine relay

    subroutine model(self, x, values)
        class(robust_loss), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: values(:)

        call self%plain%residuals(x, values)
        self%stop_requested = self%plain%stop_requested
    end subroutine model

    subroutine model_jacobian(self, x, j)
        class(robust_loss), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: j(:, :)
        j = 1
    end subroutine model_jacobian

    subroutine residuals(self, x, r)
        class(robust_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)

        call self%losses%residuals(x, r)
        call relay(self)
    end subroutine residuals

    !> The plain problem keeps its own matrix from call to call, as it was promised.
    subroutine sparse_jacobian(self, x, j)
        class(robust_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(sparse_matrix), intent(inout) :: j
        type(sparse_least_squares_outcome) :: verdict

        call self%losses%jacobian(x, self%factors)
        if (.not. self%losses%stop_requested) then
            call self%losses%plain%sparse_jacobian(x, self%unscaled)
        end if
        call relay(self)
        if (self%stop_requested) return
        call self%unscaled%check("the Jacobian", .false., verdict)
        if (verdict%running()) then
            call j%copy_of(self%unscaled, self%stat)
        else
            j = self%unscaled  ! For the solver to refuse.
        end if
        self%stop_requested = self%stat /= 0
        if (self%stop_requested .or. .not. verdict%running()) return
        if (merge(j%columns, j%rows, self%by_rows) /= self%m) return
        call scale_rows(j, self%factors(:, 1), self%by_rows)
    end subroutine sparse_jacobian

    pure subroutine scale_rows(j, factors, by_rows)
        type(sparse_matrix), intent(inout) :: j
        real(dp), intent(in) :: factors(:)
        logical, intent(in) :: by_rows
        integer :: column, k

        do column = 1, j%columns
            do k = j%start(column), j%start(column + 1) - 1
                j%value(k) = j%value(k)*factors(merge(column, j%index(k), by_rows))
            end do
        end do
    end subroutine scale_rows

    subroutine linearize(self, x)
        class(robust_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)

        call self%losses%jacobian(x, self%factors)
        if (.not. self%losses%stop_requested) call self%losses%plain%linearize(x)
        call relay(self)
    end subroutine linearize

    subroutine jacobian_product(self, v, w)
        class(robust_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: v(:)
        real(dp), intent(out), contiguous :: w(:)

        call self%losses%plain%jacobian_product(v, w)
        call relay(self)
        if (.not. self%stop_requested) w = w*self%factors(:, 1)
    end subroutine jacobian_product

    subroutine transposed_product(self, w, v)
        class(robust_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: w(:)
        real(dp), intent(out), contiguous :: v(:)

        self%weighted(:) = w*self%factors(:, 1)
        call self%losses%plain%transposed_product(self%weighted, v)
        call relay(self)
    end subroutine transposed_product

end module thalweg_sparse_fit
