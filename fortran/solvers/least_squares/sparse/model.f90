!> The linear model |r + J p| of a sparse fit, and its damped minimizers. Each is found by conjugate
!> gradients on the normal equations (Hestenes and Stiefel 1952). Their factor, if J is a matrix, is
!> the preconditioner: one step then suffices, unless squaring J has cost too many digits.
module thalweg_sparse_model
    use thalweg_kinds, only: all_finite, dp, eps
    use thalweg_normal_equations, only: normal_equations
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_sparse_ldl, only: decoupled
    use thalweg_sparse_source, only: sparse_source
    use thalweg_status, only: status_numerical_failure
    use thalweg_vectors, only: dot
    implicit none
    private

    type, public :: sparse_model
        type(sparse_source) :: source
        !> J'r, the norms of J's columns, and the scale of the region |scale*p| <= radius.
        real(dp), allocatable :: gradient(:), column_norms(:), scale(:)
        !> The variables that a step leaves alone.
        logical, allocatable :: held(:)
        !> The factor by which conjugate gradients alone must reduce the gradient of the model.
        real(dp) :: forcing = 1.0e-2_dp
        type(normal_equations), private :: normal
        logical, private :: formed = .false.
        !> The fraction of the diagonal that is added to keep the factor definite.
        real(dp), private :: safeguard = 16*eps
        real(dp), allocatable, private :: residual(:), direction(:), work(:), image(:)
    contains
        procedure, non_overridable :: prepare, linearize, set_damping, precondition, minimize
        procedure, non_overridable :: reduction, gradient_at, scaled_length, cauchy_length
    end type sparse_model

contains

    subroutine prepare(self, m, n, stat)
        class(sparse_model), intent(inout) :: self
        integer, intent(in) :: m, n
        integer, intent(out) :: stat

        allocate (self%gradient(n), self%column_norms(n), self%scale(n), self%residual(n), &
            self%direction(n), self%work(n), self%image(m), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (self%held(n), stat=stat)
    end subroutine prepare

    !> False if the Jacobian at x is not finite, or the run has ended.
    logical function linearize(self, eval, x, r) result(finite)
        class(sparse_model), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:), r(:)

        self%formed = .false.
        call self%source%update(eval, x, r)
        finite = eval%outcome%running()
        if (.not. finite) return
        call self%source%multiply_transposed(eval, r, self%gradient)
        call self%source%measure_columns(eval, self%column_norms, self%work, self%image)
        finite = all_finite(self%gradient) .and. all_finite(self%column_norms)
    end function linearize

    !> Factor J'J + damping*scale**2 in the variables that are not held.
    subroutine set_damping(self, eval, damping)
        class(sparse_model), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in) :: damping

        if (self%source%problem%matrix_free .or. .not. eval%outcome%running()) return
        if (self%source%is_new) then
            call self%normal%prepare(self%source%rows%sparse_matrix, eval%outcome)
        end if
        self%source%is_new = .false.
        if (.not. eval%outcome%running()) return
        if (.not. self%formed) call self%normal%form(self%source%rows%sparse_matrix)
        self%formed = .true.
        do while (eval%outcome%running())
            self%normal%shift(:size(self%held)) = merge(decoupled, &
                damping*self%scale**2 + self%safeguard*self%column_norms**2, &
                self%held .or. self%column_norms == 0)
            if (self%normal%factorize(eval%options%observer)) return
            call eval%options%poll(eval%outcome)
            self%safeguard = 100*self%safeguard
            if (self%safeguard > 1) call eval%outcome%finish(status_numerical_failure)
        end do
    end subroutine set_damping

    !> Multiply by the inverse of the matrix last factored, or else of the scales' squares.
    pure subroutine precondition(self, v)
        class(sparse_model), intent(inout) :: self
        real(dp), intent(inout), contiguous :: v(:)

        if (self%source%problem%matrix_free) then
            v = v/self%scale**2
        else
            call self%normal%solve(v)
        end if
        v = merge(0.0_dp, v, self%held)
    end subroutine precondition

    !> Minimize g'p + |J p|**2/2 + damping*|scale*p|**2/2, and return its reduction as `gain`.
    !> Without a factor, stop where p leaves the radius (Steihaug 1983); `inside` tells.
    subroutine minimize(self, eval, g, damping, radius, p, gain, inside)
        class(sparse_model), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: g(:)
        real(dp), intent(in) :: damping, radius
        real(dp), intent(out), contiguous :: p(:)
        real(dp), intent(out) :: gain
        logical, intent(out) :: inside
        real(dp), parameter :: exact = 1.0e-3_dp, spent = 1.0e-6_dp
        integer, parameter :: max_refinements = 50
        real(dp), allocatable :: z(:)
        real(dp) :: first, slope, last_slope, curvature, alpha
        integer :: k, n
        logical :: factored

        n = size(p)
        factored = .not. self%source%problem%matrix_free
        p = 0
        gain = 0
        inside = .true.
        if (.not. eval%outcome%running()) return
        call move_alloc(self%work, z)
        self%residual(:) = merge(0.0_dp, -g, self%held)
        do k = 1, merge(max_refinements, 100 + 4*n, factored)
            z(:) = self%residual
            call self%precondition(z)
            slope = dot(n, self%residual, z)
            if (k == 1) first = slope
            if (.not. slope > merge(0.0_dp, self%forcing**2*first, factored)) exit
            if (k > 1) z(:) = z + (slope/last_slope)*self%direction
            self%direction(:) = z
            call self%source%multiply(eval, z, self%image)
            curvature = dot(size(self%image), self%image, self%image)
            if (damping > 0) curvature = curvature + damping*self%scaled_length(z)**2
            if (.not. curvature > 0) exit
            alpha = slope/curvature
            if (.not. factored) call limit_step(self%scale, p, z, radius, alpha, inside)
            p = p + alpha*z
            gain = gain + alpha*(slope - alpha*curvature/2)
            if (.not. inside) exit
            if (factored .and. (k == 1 .and. abs(alpha - 1) < exact .or. &
                alpha*slope < spent*gain)) exit
            call self%source%multiply_transposed(eval, self%image, z)
            self%residual(:) = merge(0.0_dp, &
                self%residual - alpha*(z + damping*self%scale**2*self%direction), self%held)
            last_slope = slope
        end do
        call move_alloc(z, self%work)
    end subroutine minimize

    !> Shorten alpha, if need be, so that p + alpha*d is within the radius.
    pure subroutine limit_step(scale, p, d, radius, alpha, inside)
        real(dp), intent(in), contiguous :: scale(:), p(:), d(:)
        real(dp), intent(in) :: radius
        real(dp), intent(inout) :: alpha
        logical, intent(out) :: inside
        real(dp) :: room, across, along

        inside = sqrt(sum((scale*(p + alpha*d))**2)) <= radius
        if (inside) return
        room = max(radius**2 - sum((scale*p)**2), 0.0_dp)
        across = sum(scale**2*p*d)
        along = sum((scale*d)**2)
        alpha = (sqrt(across**2 + along*room) - across)/along
    end subroutine limit_step

    !> The reduction in half the sum of squares that the model predicts for a step.
    real(dp) function reduction(self, eval, p)
        class(sparse_model), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: p(:)

        call self%source%multiply(eval, p, self%image)
        reduction = -dot(size(p), self%gradient, p) - dot(size(self%image), self%image, &
            self%image)/2
    end function reduction

    !> The gradient of the model at the end of a step.
    subroutine gradient_at(self, eval, p, g)
        class(sparse_model), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: p(:)
        real(dp), intent(out), contiguous :: g(:)

        call self%source%multiply(eval, p, self%image)
        call self%source%multiply_transposed(eval, self%image, g)
        g = g + self%gradient
    end subroutine gradient_at

    pure real(dp) function scaled_length(self, p)
        class(sparse_model), intent(in) :: self
        real(dp), intent(in), contiguous :: p(:)
        scaled_length = sqrt(sum((self%scale*p)**2))
    end function scaled_length

    !> The scaled distance to the model's minimum along the scaled gradient.
    real(dp) function cauchy_length(self, eval)
        class(sparse_model), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp) :: slope

        slope = sqrt(sum((self%gradient/self%scale)**2))
        cauchy_length = 0
        if (slope == 0) return
        self%direction(:) = self%gradient/self%scale/slope/self%scale
        call self%source%multiply(eval, self%direction, self%image)
        cauchy_length = slope/dot(size(self%image), self%image, self%image)
    end function cauchy_length

end module thalweg_sparse_model
