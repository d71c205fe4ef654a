!> Quadratic models of the objective (function 0) and of each constraint, from the points that have
!> been evaluated. Each fit changes the Hessians as little as it can, in the Frobenius norm (Powell
!> 2004). A point may be missed by its noise and by the terms of higher order, which grow with its
!> distance. So the fit interpolates near points of a smooth function, is a weighted regression
!> (Billups, Larson and Graf 2013) of a noisy one, and is never singular.
!>
!> In units of the radius the change is sum_j weight_j kernel(s_j, s), a polynomial in s_j's.
module thalweg_quadratic_models
    use thalweg_blas, only: dgemm, dsyrk, dtrsm
    use thalweg_cholesky, only: factor_cholesky
    use thalweg_frame, only: diagonalize, frame
    use thalweg_kinds, only: dp, eps, int64
    use thalweg_triangular, only: solve_lower, solve_lower_transposed
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    !> The variances that are allowed the terms of each degree, beside the quadratic ones. The cubic
    !> terms are fitted and then left out, which saves a tenth of the calls; the quartic are noise.
    real(dp), parameter :: linear_variance = 1.0e4_dp, cubic = 0.03_dp, quartic = 1.0e-6_dp

    type, public :: quadratic_models
        integer :: k = 0, m = 0, count = 0
        !> The points, oldest first, and every function's value at each.
        real(dp), allocatable :: points(:, :), values(:, :)
        !> Function i is constant(i) + gradient(:, i)'u + u'hessian(:, :, i)u/2 about the centre.
        real(dp), allocatable :: centre(:), constant(:), gradient(:, :), hessian(:, :, :)
        !> The standard deviation of each function's noise, or 0 if it has shown none.
        real(dp), allocatable :: noise(:)
        !> The coordinates of the point that was last located.
        real(dp), allocatable :: u(:)
        !> The variance of the noise that the kernel's factor allows for.
        real(dp), private :: nugget = 0
        real(dp), allocatable, private :: offsets(:, :), s(:, :), squares(:, :), factor(:, :)
        real(dp), allocatable, private :: weights(:, :), prior(:, :), solved(:, :), square(:, :)
        real(dp), allocatable, private :: work(:), eigenvalues(:)
    contains
        procedure, non_overridable :: prepare, forget, add, fit, locate, recentre, transform
        procedure, non_overridable :: retract, change, bend, variation, find_weakest
    end type quadratic_models

contains

    !> How many points are kept: more than determine a quadratic, while that is affordable.
    pure integer function capacity(k, noisy)
        integer, intent(in) :: k
        logical, intent(in) :: noisy
        integer, parameter :: affordable = 100
        real(dp) :: terms

        terms = (k + 1.0_dp)*(k + 2)/2
        capacity = int(min(merge(3, 1, noisy)*terms + 2, &
            max(merge(1.5_dp, 1.0_dp, noisy)*affordable, 3.0_dp*k + 2)))
    end function capacity

    subroutine prepare(self, n, k, m, stat)
        class(quadratic_models), intent(inout) :: self
        integer, intent(in) :: n, k, m
        integer, intent(out) :: stat
        integer :: most

        self%k = k
        self%m = m
        most = capacity(k, noisy=.true.)
        allocate (self%squares(int(k, int64)**2, most), self%hessian(k, k, 0:m), &
            self%points(n, most), self%values(0:m, most), self%centre(n), self%constant(0:m), &
            self%gradient(k, 0:m), self%noise(0:m), self%u(k), self%offsets(n, most), &
            self%s(k, most), self%factor(most, most), self%weights(most, 0:m), &
            self%prior(most, 0:m), self%solved(most, k), self%square(k, k), self%work(3*k), &
            self%eigenvalues(k), stat=stat)
        if (stat /= 0) return
        self%noise(:) = 0
        call self%forget()
    end subroutine prepare

    pure subroutine forget(self)
        class(quadratic_models), intent(inout) :: self

        self%count = 0
        self%gradient(:, :) = 0
        self%hessian(:, :, :) = 0
    end subroutine forget

    !> Set u to the coordinates of x.
    pure subroutine locate(self, axes, x)
        class(quadratic_models), intent(inout) :: self
        type(frame), intent(in) :: axes
        real(dp), intent(in) :: x(:)
        integer :: j

        self%u(:) = 0
        do j = 1, size(x)
            self%u(:) = self%u + (x(j) - self%centre(j))*axes%inverse(:, j)
        end do
    end subroutine locate

    !> Keep a point. If there is no room it replaces the farthest or, if none is far, the oldest.
    subroutine add(self, axes, radius, x, f, c)
        class(quadratic_models), intent(inout) :: self
        type(frame), intent(in) :: axes
        real(dp), intent(in) :: radius, x(:), f, c(:)
        real(dp), parameter :: far = 2
        real(dp) :: distance, farthest
        integer :: j, dropped

        if (self%count >= capacity(self%k, any(self%noise > 0))) then
            call scale_points(self, axes, radius)
            dropped = merge(2, 1, all(self%points(:, 1) == self%centre))
            farthest = far
            do j = 1, self%count
                distance = norm(self%k, self%s(:, j))
                if (distance > farthest) dropped = j
                farthest = max(farthest, distance)
            end do
            self%count = self%count - 1
            do j = dropped, self%count
                self%points(:, j) = self%points(:, j + 1)
                self%values(:, j) = self%values(:, j + 1)
            end do
        end if
        self%count = self%count + 1
        self%points(:, self%count) = x
        self%values(0, self%count) = f
        self%values(1:, self%count) = c
    end subroutine add

    !> Take back the point that was last added.
    pure subroutine retract(self)
        class(quadratic_models), intent(inout) :: self
        self%count = self%count - 1
    end subroutine retract

    pure subroutine scale_points(self, axes, radius)
        type(quadratic_models), intent(inout) :: self
        type(frame), intent(in) :: axes
        real(dp), intent(in) :: radius
        integer :: j

        do j = 1, self%count
            self%offsets(:, j) = self%points(:, j) - self%centre
        end do
        call dgemm("N", "N", self%k, self%count, axes%n, 1/radius, axes%inverse, self%k, &
            self%offsets, axes%n, 0.0_dp, self%s, self%k)
    end subroutine scale_points

    !> Restate the models about x, where the functions have the values f and c.
    pure subroutine recentre(self, axes, x, f, c)
        class(quadratic_models), intent(inout) :: self
        type(frame), intent(in) :: axes
        real(dp), intent(in) :: x(:), f, c(:)
        integer :: i, j

        call self%locate(axes, x)
        do i = 0, self%m
            do j = 1, self%k
                self%gradient(:, i) = self%gradient(:, i) + self%u(j)*self%hessian(:, j, i)
            end do
        end do
        self%centre(:) = x
        self%constant(0) = f
        self%constant(1:) = c
    end subroutine recentre

    !> Restate the models in a frame that has just been adapted.
    pure subroutine transform(self, axes)
        class(quadratic_models), intent(inout) :: self
        type(frame), intent(in) :: axes
        integer :: i, j

        associate (k => self%k)
            do i = 0, self%m
                self%u(:) = self%gradient(:, i)
                do j = 1, k
                    self%gradient(j, i) = dot(k, axes%change(:, j), self%u)
                end do
                call dgemm("N", "N", k, k, k, 1.0_dp, self%hessian(:, :, i), k, axes%change, k, &
                    0.0_dp, self%square, k)
                call dgemm("T", "N", k, k, k, 1.0_dp, axes%change, k, self%square, k, 0.0_dp, &
                    self%hessian(:, :, i), k)
            end do
        end associate
    end subroutine transform

    !> The quadratic term of model i at u.
    pure real(dp) function bend(self, i, u)
        class(quadratic_models), intent(in) :: self
        integer, intent(in) :: i
        real(dp), intent(in), contiguous :: u(:)
        integer :: j

        bend = 0
        do j = 1, self%k
            bend = bend + u(j)*dot(self%k, self%hessian(:, j, i), u)/2
        end do
    end function bend

    !> The change in model i from the centre to length*u.
    pure real(dp) function change(self, i, length, u)
        class(quadratic_models), intent(in) :: self
        integer, intent(in) :: i
        real(dp), intent(in) :: length
        real(dp), intent(in), contiguous :: u(:)
        change = length*(dot(self%k, self%gradient(:, i), u) + length*self%bend(i, u))
    end function change

    !> A bound on the change in model i within a radius.
    pure real(dp) function variation(self, i, radius)
        class(quadratic_models), intent(in) :: self
        integer, intent(in) :: i
        real(dp), intent(in) :: radius
        variation = radius*(norm(self%k, self%gradient(:, i)) + &
            radius*norm(self%k**2, self%hessian(:, :, i))/2)
    end function variation

    !> Fit every model to the points. The constraints share a factorization, and the objective does
    !> too unless there is noise.
    subroutine fit(self, axes, radius, failed)
        class(quadratic_models), intent(inout) :: self
        type(frame), intent(in) :: axes
        real(dp), intent(in) :: radius
        logical, intent(out) :: failed
        real(dp) :: nugget
        integer :: i, j, most

        most = size(self%factor, 1)
        associate (k => self%k, p => self%count, m => self%m)
            call scale_points(self, axes, radius)
            do j = 1, p
                do i = 1, k
                    self%squares((i - 1)*k + 1:i*k, j) = self%s(i, j)*self%s(:, j)
                end do
                self%weights(j, :) = self%values(:, j) - self%constant
            end do
            call dgemm("T", "N", p, m + 1, k, -radius, self%s, k, self%gradient, k, 1.0_dp, &
                self%weights, most)
            call dgemm("T", "N", p, m + 1, k*k, radius**2/2, self%squares, k*k, self%hessian, k*k, &
                0.0_dp, self%prior, most)
            nugget = 0
            do i = 1, m
                nugget = max(nugget, relative_noise(self, i, radius))
            end do
            failed = .false.
            do i = m, 0, -1
                if (i == 0) nugget = relative_noise(self, 0, radius)
                if (i == m .or. nugget /= self%nugget) call factorize(self, nugget, failed)
                if (failed) return
                call find_weights(self, i)
                if (self%noise(i) > 0) self%constant(i) = self%constant(i) + &
                    linear_variance*sum(self%weights(:p, i))
            end do
            call dgemm("N", "N", k, m + 1, p, linear_variance/radius, self%s, k, self%weights, &
                most, 1.0_dp, self%gradient, k)
            call dgemm("N", "N", k*k, m + 1, p, 2/radius**2, self%squares, k*k, self%weights, &
                most, 1.0_dp, self%hessian, k*k)
        end associate
        failed = .not. (all(abs(self%gradient) <= huge(radius)) .and. &
            all(abs(self%hessian) <= huge(radius)))
    end subroutine fit

    !> The variance of a function's noise, beside that of the error in its quadratic terms.
    pure real(dp) function relative_noise(self, i, radius)
        type(quadratic_models), intent(in) :: self
        integer, intent(in) :: i
        real(dp), intent(in) :: radius
        ! That error is taken to be this fraction of the model's variation.
        real(dp), parameter :: doubt = 0.03_dp

        relative_noise = 0
        if (self%noise(i) == 0) return
        if (self%variation(i, radius) == 0) return
        relative_noise = (self%noise(i)/max(self%noise(i), &
            doubt*self%variation(i, radius)))**2
    end function relative_noise

    subroutine factorize(self, nugget, failed)
        type(quadratic_models), intent(inout) :: self
        real(dp), intent(in) :: nugget
        logical, intent(out) :: failed
        real(dp) :: rounding, square
        integer :: attempt, j, pivot

        self%nugget = nugget
        rounding = 8*self%count*eps
        do attempt = 1, 3
            call dsyrk("L", "T", self%count, self%k, 1.0_dp, self%s, self%k, 0.0_dp, self%factor, &
                size(self%factor, 1))
            do j = 1, self%count
                associate (t => self%factor(j:self%count, j))
                    square = t(1)
                    t = linear_variance*(1 + t) + t*t*(1 + cubic*t)
                    t(1) = t(1)*(1 + rounding) + quartic*square**4 + nugget
                end associate
            end do
            call factor_cholesky(self%count, self%factor, pivot)
            failed = pivot /= 0
            if (.not. failed) return
            rounding = 1.0e3_dp*rounding
        end do
    end subroutine factorize

    !> A Hessian from a steeper place would take long to forget, so it is first scaled down to what
    !> suits the points best. That saves 6% of the calls.
    subroutine find_weights(self, i)
        type(quadratic_models), intent(inout) :: self
        integer, intent(in) :: i
        real(dp) :: length, kept

        associate (p => self%count, y => self%weights(:, i), q => self%prior(:, i))
            y(:p) = y(:p) - q(:p)
            call solve_lower(p, self%factor, y)
            call solve_lower(p, self%factor, q)
            length = norm(p, q)
            if (length > 0) then
                q(:p) = q(:p)/length
                kept = max(0.0_dp, 1 + dot(p, q, y)/length)
                if (kept < 1) then
                    y(:p) = y(:p) + (1 - kept)*length*q(:p)
                    self%hessian(:, :, i) = kept*self%hessian(:, :, i)
                end if
            end if
            call solve_lower_transposed(p, self%factor, y)
        end associate
    end subroutine find_weights

    !> The unit direction in which the last fit knows the slope least well, and the variance of that
    !> slope. It is about 1 for a forward difference over the radius.
    subroutine find_weakest(self, direction, variance)
        class(quadratic_models), intent(inout) :: self
        real(dp), intent(out) :: direction(:), variance
        logical :: failed
        integer :: j, most

        most = size(self%factor, 1)
        associate (k => self%k, p => self%count)
            self%square(:, :) = 0
            do j = 1, k
                self%solved(:p, j) = self%s(j, :p)
                self%square(j, j) = linear_variance
            end do
            call dtrsm("L", "L", "N", "N", p, k, linear_variance, self%factor, most, self%solved, &
                most)
            call dsyrk("L", "T", k, p, -1.0_dp, self%solved, most, 1.0_dp, self%square, k)
            call diagonalize(self%square, self%eigenvalues, self%work, failed)
            direction = self%square(:, k)
            variance = merge(0.0_dp, self%eigenvalues(k)/(1 + 2*self%nugget), failed)
        end associate
    end subroutine find_weakest

end module thalweg_quadratic_models
